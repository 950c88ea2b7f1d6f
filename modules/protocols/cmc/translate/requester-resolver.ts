import { Injectable } from '@nestjs/common';
import { CertificateFinder } from '#enrollment/certificates/certificate-finder.js';
import { Authenticator, type Authenticated } from '#enrollment/credentials/authenticator.js';
import type { CertificateReference } from '#enrollment/model.js';
import { loadCredentialStatus, raProfilesOf } from '#enrollment/policy/credential-status.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { Refusal } from '#enrollment/refusal.js';
import { ANONYMOUS, clientOf, holderIdOf, identify, type Requester } from '#enrollment/requester.js';
import { controlValue, CrmfControl, readCertId } from '#pki/crmf/crmf.js';
import { readSecretText } from '#pki/csr/pkcs10.js';
import { decodeCertificate, readCertificate } from '#pki/x509/certificate.js';
import { isEmptyName, sameName, type Name } from '#pki/x509/name.js';
import { Database } from '#store/database.js';
import { attributeOf, templateOf, type RequestBody } from '../format/request-body.js';
import { WindowsType } from '../format/windows.js';
import { isSignedWith, senderScope, type Layer, type RaDirective } from '../verify/layer.js';

/** Who asks for one certificate. */
export interface ProvenRequester {
  readonly requester: Requester;
  readonly profile?: string;
  /** The bytes that its proof of identity covers. Undefined where that is only the request itself. */
  readonly covered?: Buffer;
  /** Set where a signature or MAC proves it: see `senderScope`. */
  readonly scope?: string;
}

function predecessorIn(body: RequestBody): CertificateReference | undefined {
  const oldCertId =
    body.kind === 'crmf' ? controlValue(body.crmf.controls, CrmfControl.oldCertId) : undefined;
  if (oldCertId) return readCertId(oldCertId);
  const old = attributeOf(body, WindowsType.renewalCertificate);
  const certificate = old && readCertificate(old);
  return certificate && { issuer: certificate.issuer, serial: certificate.serial };
}

/** Decides whose request it is, where a client and the RAs around it all have a say. */
@Injectable()
export class RequesterResolver {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly finder: CertificateFinder,
    private readonly database: Database,
    private readonly profiles: Profiles,
  ) {}

  /**
   * A client's own credential stays in force inside an RA's message, with its names and its uses. The
   * request becomes the RA's where the RA vouches for the identity, or approves what has none.
   */
  async of(
    layer: Layer,
    body: RequestBody,
    directives: readonly RaDirective[],
    isProven: boolean,
  ): Promise<ProvenRequester> {
    const { data, prover, protection } = layer;
    const outermost = directives.at(-1)?.by;
    const witness = layer.witness ?? directives.findLast(({ kind }) => kind === 'identity')?.by;
    const ra = outermost ?? witness ?? layer.approver;
    if (witness && ra) return { requester: clientOf(ra.requester), covered: data.der, scope: ra.scope };

    const sender = protection.credential && {
      ...protection.credential,
      covered: data.der,
      scope: senderScope(protection),
    };
    const own = prover
      ? { requester: prover.requester, profile: prover.profile, covered: data.requestBytes }
      : (sender ?? (await this.ofSecretInside(layer, body)));
    if (own) {
      await this.checkReach(own, directives);
      const isVouchedFor =
        own.requester === layer.ra?.requester && directives.some(({ kind }) => kind === 'possession');
      return isVouchedFor ? { ...own, requester: clientOf(own.requester) } : own;
    }
    if (ra) return { requester: clientOf(ra.requester), covered: data.der, scope: ra.scope };
    const { publicKey, subject } = templateOf(body);
    const registered =
      isProven && publicKey ? await this.authenticator.tokenForKey(publicKey, subject) : undefined;
    return registered ?? { requester: ANONYMOUS };
  }

  /**
   * The certificate that the request renews. An RA vouches for names, and may not know the attribute in which
   * its client claims a predecessor. A false claim would join a stranger's line, with the right to revoke it.
   */
  async renewedBy(
    layer: Layer,
    body: RequestBody,
    { requester }: ProvenRequester,
    subject: Name | undefined,
  ): Promise<CertificateReference | undefined> {
    const claimed = predecessorIn(body);
    const row = claimed && (await this.finder.find(claimed));
    // Windows names whatever certificate it replaces, also one from the CA that it is leaving.
    if (!row && (requester.kind === 'token' || requester.kind === 'external')) return undefined;
    if (!row || requester.kind !== 'ra') return claimed;
    const old = decodeCertificate(row.der);
    const keepsSubject = !!subject && !isEmptyName(subject) && sameName(subject, old.subject);
    const isSignedByClient = row.id !== holderIdOf(requester) && isSignedWith(layer, old.publicKey);
    return keepsSubject || isSignedByClient ? claimed : undefined;
  }

  private async ofSecretInside({ origin }: Layer, body: RequestBody): Promise<Authenticated | undefined> {
    const secret =
      body.kind === 'pkcs10'
        ? body.pkcs10.challengePassword
        : readSecretText(attributeOf(body, CrmfControl.regToken), 'regToken');
    return secret === undefined
      ? undefined
      : this.authenticator.tokenWithSecret(origin, secret, templateOf(body).subject);
  }

  /** An RA's word about another's request counts only within the RA's own profiles. */
  private async checkReach(
    { requester, profile }: ProvenRequester,
    directives: readonly RaDirective[],
  ): Promise<void> {
    const others = directives.filter(({ by }) => identify(by.requester).key !== identify(requester).key);
    if (others.length === 0) return;
    const needed =
      requester.kind === 'ra'
        ? [...raProfilesOf(await loadCredentialStatus(this.database.manager, { requester }))]
        : [profile ?? ''];
    // Policy moves a holder to the successor of its profile, and the RA's changes with it.
    const successor =
      requester.kind === 'holder' && (await this.profiles.find(profile ?? ''))?.renewal.successor;
    if (successor) needed.push(successor);
    const beyond = needed.find((name) => others.some(({ by }) => !by.profiles.includes(name)));
    if (beyond !== undefined)
      throw new Refusal(
        'not-authorized',
        `This RA may not change or vouch for a request in the profile "${beyond}".`,
      );
  }
}
