import { Injectable } from '@nestjs/common';
import { sha256 } from '#pki/crypto/digest.js';
import { keyIdentity } from '#pki/crypto/public-key.js';
import { quoted } from '#pki/text.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { decodeCrl } from '#pki/x509/crl.js';
import { alternativeNamesIn, keyUsagesIn, type KeyUsage } from '#pki/x509/extensions.js';
import { formatName } from '#pki/x509/name.js';
import { mayCertify, validatePath, type PathVerdict, type TrustSource } from '#pki/x509/path.js';
import { Clock } from '#runtime/clock.js';
import { Catalog } from '#store/catalog.js';
import { Database } from '#store/database.js';
import { ArchivedKeyRow, CompromisedKeyRow } from '#store/entities/certificates.js';
import { selectWhereIn } from '#store/rows.js';
import { CertificateFinder } from '../certificates/certificate-finder.js';
import type { Profile } from '../profiles/profile.js';
import { Profiles } from '../profiles/profiles.js';
import { Refusal } from '../refusal.js';
import type { Requester } from '../requester.js';

/** A CA signs its request for a cross-certificate with a key that may be marked for certificates alone. */
const SIGNING: readonly KeyUsage[] = ['digitalSignature', 'nonRepudiation', 'keyCertSign'];

type ValidPath = Extract<PathVerdict, { kind: 'valid' }> & { readonly anchor: string };

/** Nothing is known about the signer's certificate, for or against. */
export class UnknownSigner extends Refusal {}

function notTrusted({ subject }: Certificate, problem: string): string {
  const name = formatName(subject);
  return `The signer's certificate ${name ? quoted(name) : 'without a subject'} is not trusted: ${problem}.`;
}

const distrust = (certificate: Certificate, problem: string, isRevoked = false): Refusal =>
  new Refusal(isRevoked ? 'signer-revoked' : 'untrusted-signer', notTrusted(certificate, problem));

/** Admits certificates from other CAs that chain to a trust anchor (RFC 4210 Appendix E.7). */
@Injectable()
export class ExternalTrust {
  private readonly sources: () => Promise<(TrustSource & { name: string })[]>;

  constructor(
    catalog: Catalog,
    private readonly profiles: Profiles,
    private readonly finder: CertificateFinder,
    private readonly database: Database,
    private readonly clock: Clock,
  ) {
    this.sources = catalog.derive(({ trustAnchors }) =>
      trustAnchors.flatMap(({ name, certificates, crls, requiresCrls }) => {
        const [anchor, ...intermediates] = certificates.map(decodeCertificate);
        return anchor ? [{ name, anchor, intermediates, crls: crls.map(decodeCrl), requiresCrls }] : [];
      }),
    );
  }

  /** `profile` is undefined where several would take the certificate, and the request has the choice. */
  async admit(
    certificate: Certificate,
    enclosed: readonly Certificate[],
  ): Promise<{ requester: Requester; profile: string | undefined }> {
    const profiles = [...(await this.profiles.all()).values()];
    const paths = await this.validate(certificate, enclosed, profiles);
    if (paths instanceof Refusal) throw paths;
    const anchors = paths.map(({ anchor }) => anchor);
    const requester: Requester = {
      kind: 'external',
      fingerprint: sha256(certificate.signedBytes).toString('hex'),
      subject: certificate.subject,
      names: alternativeNamesIn(certificate.extensions),
      chain: [...new Set(paths.flatMap(({ path }) => path))].map(({ der }) => der),
      isCa: mayCertify(certificate, false),
      anchors,
      algorithms: [...new Set(paths.flatMap(({ digests }) => digests))],
    };
    const willing = profiles.filter(({ external }) =>
      external.trustAnchors.some((name) => anchors.includes(name)),
    );
    return { requester, profile: willing.length === 1 ? willing[0]?.name : undefined };
  }

  /** For a request that has waited: a newer CRL may have come meanwhile. */
  async recheck(chain: readonly Buffer[], profile: string): Promise<Refusal | undefined> {
    const [certificate, ...above] = chain.map(decodeCertificate);
    if (!certificate) throw new Error('An external requester has no certificate.');
    const profiles = [...(await this.profiles.all()).values()].filter(({ name }) => name === profile);
    const paths = await this.validate(certificate, above, profiles);
    return paths instanceof Refusal ? paths : undefined;
  }

  /** One path for each anchor that these profiles name and the certificate chains to; at least one. */
  private async validate(
    certificate: Certificate,
    enclosed: readonly Certificate[],
    profiles: readonly Profile[],
  ): Promise<ValidPath[] | Refusal> {
    const verdicts = (await this.sources())
      .filter(({ name }) => profiles.some(({ external }) => external.trustAnchors.includes(name)))
      .map((source) => ({
        anchor: source.name,
        ...validatePath(certificate, enclosed, source, this.clock.now()),
      }));
    const valid = verdicts.filter((verdict) => verdict.kind === 'valid');
    if (valid.length === 0) {
      const failed = verdicts.find((verdict) => 'problem' in verdict);
      if (failed) return distrust(certificate, failed.problem, failed.kind === 'revoked');
      const revocation = await this.findLocalRevocation([certificate]);
      if (revocation) return distrust(certificate, revocation, true);
      const problem = 'it was not issued here, and chains to no trust anchor that a profile names';
      return new UnknownSigner('untrusted-signer', notTrusted(certificate, problem));
    }
    if (keyUsagesIn(certificate.extensions)?.some((usage) => SIGNING.includes(usage)) === false)
      return distrust(certificate, 'its key usage does not allow signatures');
    if (
      await this.database.manager.existsBy(ArchivedKeyRow, {
        keyIdentity: keyIdentity(certificate.publicKey),
      })
    )
      return distrust(certificate, 'its key is archived here, so a signature does not show who is asking');
    const problem = await this.findLocalRevocation(valid.flatMap(({ path }) => path));
    return problem ? distrust(certificate, problem, true) : valid;
  }

  /** What the gateway knows itself counts at once, as when a CA that it has certified or taken over is also an anchor. */
  private async findLocalRevocation(certificates: readonly Certificate[]): Promise<string | undefined> {
    const identities = certificates.map(({ publicKey }) => keyIdentity(publicKey));
    const compromised = await selectWhereIn(
      this.database.manager,
      CompromisedKeyRow,
      'key_identity',
      identities,
    );
    if (compromised.length > 0) return 'a key in its chain was revoked as compromised';
    for (const certificate of certificates) {
      const row = await this.finder.find(certificate);
      if (row && row.status !== 'active') return `${quoted(row.subject)} is ${row.status.replace('-', ' ')}`;
    }
    return undefined;
  }
}
