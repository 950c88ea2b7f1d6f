import { Injectable } from '@nestjs/common';
import { Authenticator, type Authenticated } from '../../../src/enrollment/credentials/authenticator.js';
import { loadStanding, raProfilesOf } from '../../../src/enrollment/policy/standing.js';
import { Refusal } from '../../../src/enrollment/refusal.js';
import { ANONYMOUS, identify, type Requester } from '../../../src/enrollment/requester.js';
import { CrmfControl } from '../../../src/pki/crmf.js';
import { readSecretText } from '../../../src/pki/pkcs10.js';
import { Database } from '../../../src/store/database.js';
import { attributeOf, templateOf, type RequestBody } from './format/request-body.js';
import type { Layer, RaDirective } from './layer.js';

/** Who asks for one certificate. */
export interface Asker {
  readonly requester: Requester;
  readonly profile?: string;
  /** The bytes that its proof of identity covers. Undefined where that is only the request itself. */
  readonly covered?: Buffer;
}

/** Decides whose request it is, where a client and the RAs around it all have a say. */
@Injectable()
export class Requesters {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly database: Database,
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
  ): Promise<Asker> {
    const { data, prover, protection } = layer;
    const outermost = directives.at(-1)?.by;
    const witness = layer.witness ?? directives.findLast(({ kind }) => kind === 'identity')?.by;
    const ra = outermost ?? witness ?? layer.approver;
    if (witness && ra) return { requester: ra.requester, covered: data.der };

    const sender = protection.credential && { ...protection.credential, covered: data.der };
    const own = prover
      ? { requester: prover.requester, profile: prover.profile, covered: data.requestBytes }
      : (sender ?? (await this.ofSecretInside(layer, body)));
    if (own) {
      await this.checkReach(own, directives);
      return own;
    }
    if (ra) return { requester: ra.requester, covered: data.der };
    const { publicKey, subject } = templateOf(body);
    const registered =
      isProven && publicKey ? await this.authenticator.tokenForKey(publicKey, subject) : undefined;
    return registered ?? { requester: ANONYMOUS };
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
  private async checkReach({ requester, profile }: Asker, directives: readonly RaDirective[]): Promise<void> {
    const others = directives.filter(({ by }) => identify(by.requester).key !== identify(requester).key);
    if (others.length === 0) return;
    const needed =
      requester.kind === 'ra'
        ? raProfilesOf(await loadStanding(this.database.manager, { requester }))
        : [profile ?? ''];
    const beyond = needed.find((name) => others.some(({ by }) => !by.profiles.includes(name)));
    if (beyond !== undefined)
      throw new Refusal(
        'not-authorized',
        `This RA may not change or vouch for a request in the profile "${beyond}".`,
      );
  }
}
