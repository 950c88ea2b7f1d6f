import { Injectable } from '@nestjs/common';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import type { Issuer, Responder } from '#issuers/issuer.js';
import { Issuers } from '#issuers/issuers.js';
import { DEFAULT_PROFILE } from './profiles/initial-profiles.js';
import type { Profile } from './profiles/profile.js';
import { Profiles } from './profiles/profiles.js';

/** The CA in whose name a message is answered. */
export interface RespondingCa {
  readonly profile: Profile;
  readonly issuer: Issuer;
  readonly responder: Responder;
}

@Injectable()
export class RespondingCas {
  constructor(
    private readonly profiles: Profiles,
    private readonly issuers: Issuers,
    private readonly gatewayKeys: GatewayKeys,
  ) {}

  /** Under the first of these profiles that exists, or else the default: even a refusal needs a signer. */
  async forProfile(...names: (string | undefined)[]): Promise<RespondingCa> {
    const all = await this.profiles.all();
    const profile =
      names.map((name) => all.get(name ?? '')).find(Boolean) ?? (await this.profiles.get(DEFAULT_PROFILE));
    const issuer = await this.issuers.get(profile.issuer);
    const { signer, certificate, chain } = issuer.current;
    const responder =
      profile.messages.signer === 'issuer' && signer
        ? { signer, certificate, chain }
        : await this.gatewayKeys.responder(issuer);
    return { profile, issuer, responder };
  }
}
