import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import type { Authenticated } from '#enrollment/credentials/authenticator.js';
import type { Arrival, Origin } from '#enrollment/model.js';
import {
  checkCredentialStatus,
  loadCredentialStatus,
  raProfilesOf,
} from '#enrollment/policy/credential-status.js';
import { DEFAULT_PROFILE } from '#enrollment/profiles/initial-profiles.js';
import { expectedRefusal, Refusal } from '#enrollment/refusal.js';
import { ANONYMOUS, type Requester } from '#enrollment/requester.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import { checkAnonymousDhKeys } from '#pki/csr/dh-proof.js';
import { Clock } from '#runtime/clock.js';
import { Database } from '#store/database.js';
import type { ParsedControls } from '../controls/parsed-controls.js';
import { parseControls } from '../controls/registry.js';
import type { Control, PkiData } from '../format/pki-data.js';
import { isKnownBody, templateOf } from '../format/request-body.js';
import { IdentityProofs } from './identity-proofs.js';
import { senderScope, type FailedLayer, type Layer, type Ra, type RaDirective } from './layer.js';
import { checkTargets, directivesInto, nestedMessagesOf, witnessAmong } from './nesting.js';
import { Unwrapper, type Verified } from './unwrapper.js';

/** More than an RA needs for each of its clients, and as many again for the message itself. */
const CONTROLS_PER_REQUEST = 8;

/** What the enclosing messages hand down. */
interface Enclosure {
  readonly arrival: Arrival;
  readonly depth: number;
  readonly algorithms: readonly string[];
  readonly forwarders: readonly Ra[];
  readonly approver?: Ra;
  readonly directives: readonly RaDirective[];
  /** Shared by all layers of one message. */
  readonly count: { requests: number };
}

function originOf(
  { arrival, algorithms }: Enclosure,
  { body, protection }: Verified,
  parsed: ParsedControls,
): Origin {
  const format = body.isSimple
    ? { protocol: 'pkcs10', version: '1' }
    : { protocol: 'cmc', version: parsed.isRevised || protection.mac ? '5272' : '2797' };
  return {
    ...arrival,
    ...format,
    algorithms: [
      ...new Set([
        ...algorithms,
        ...protection.algorithms,
        ...(parsed.identityProof ? [`hmac-${parsed.identityProof.witness.macHash}`] : []),
      ]),
    ],
    defaultProfile: DEFAULT_PROFILE,
  };
}

/** A client's fault stays in its own nested response. These concern the whole message. */
function stopsEverything({ error }: FailedLayer): boolean {
  const reason = expectedRefusal(error)?.reason;
  return reason === undefined || reason === 'unavailable' || reason === 'limit-exceeded';
}

/** Reads and checks a message with all that is nested in it (RFC 2797 §6), before anything is acted on. */
@Injectable()
export class LayerReader {
  constructor(
    private readonly unwrapper: Unwrapper,
    private readonly identityProofs: IdentityProofs,
    private readonly database: Database,
    private readonly settings: Settings,
    private readonly clock: Clock,
  ) {}

  read(node: Asn1, arrival: Arrival): Promise<Layer | FailedLayer> {
    return this.readWithin(node, {
      arrival,
      depth: 0,
      algorithms: [],
      forwarders: [],
      directives: [],
      count: { requests: 0 },
    });
  }

  private async readWithin(node: Asn1, outer: Enclosure): Promise<Layer | FailedLayer> {
    let controls: readonly Control[] = [];
    let credential: Authenticated | undefined;
    try {
      const verified = await this.unwrapper.open(node, {
        ...outer,
        isWitnessed: outer.directives.some(({ kind, path }) => kind === 'identity' && path.length <= 1),
        onReadable: (body: PkiData) => (controls = body.controls),
      });
      credential = verified.protection.credential;
      return await this.check(verified, outer);
    } catch (error) {
      return { kind: 'failed', error, controls, credential };
    }
  }

  private async check(verified: Verified, outer: Enclosure): Promise<Layer> {
    const { body: data, protection } = verified;
    const { arrival, forwarders } = outer;
    const sender = protection.credential?.requester ?? ANONYMOUS;
    this.count(outer, data.requests.length);
    const limit = CONTROLS_PER_REQUEST * (this.settings.limits.requestsPerMessage + 1);
    const parsed = parseControls(data, sender.kind === 'ra', outer.directives, limit);
    if (protection.distrust) throw protection.distrust;
    this.count(outer, parsed.tasks.length);

    const ra =
      sender.kind === 'ra'
        ? await this.isCredentialValid(sender, senderScope(protection), arrival)
        : undefined;
    const directives = [
      ...(ra ? parsed.directives.map((directive) => ({ ...directive, by: ra })) : []),
      ...outer.directives,
    ];
    const witness = witnessAmong(directives, parsed);
    const prover = witness ? undefined : await this.identityProofs.verify(data, parsed, arrival);
    if (!protection.credential && !prover && forwarders.length === 0)
      checkAnonymousDhKeys(data.requests.filter(isKnownBody).map(templateOf));
    const origin = originOf(outer, verified, parsed);

    const nested: Layer['nested'][number][] = [];
    for (const { id, contentInfo, isApproved } of nestedMessagesOf(data, parsed, ra !== undefined)) {
      const before = outer.count.requests;
      const layer = await this.readWithin(contentInfo, {
        ...outer,
        depth: verified.depth,
        algorithms: origin.algorithms,
        forwarders: ra ? [ra, ...forwarders] : forwarders,
        approver: isApproved ? ra : undefined,
        directives: directivesInto(directives, id),
      });
      if (layer.kind === 'failed' && stopsEverything(layer)) throw layer.error;
      // A nested message costs as much as a request, even where it holds none.
      if (outer.count.requests === before) this.count(outer, 1);
      nested.push({ id, layer });
    }
    const { approver } = outer;
    const layer: Layer = {
      kind: 'open',
      data,
      origin,
      protection,
      sender,
      ra,
      prover,
      forwarders,
      approver,
      witness,
      directives,
      parsed,
      nested,
    };
    checkTargets(layer);
    return layer;
  }

  private count({ count }: Enclosure, requests: number): void {
    const limit = this.settings.limits.requestsPerMessage;
    count.requests += requests;
    if (count.requests > limit)
      throw new Refusal('limit-exceeded', `The message holds more than the limit of ${limit} requests.`);
  }

  /** A revoked or expired RA still authenticates. Its word about others' requests must not count. */
  private async isCredentialValid(requester: Requester, scope: string, { isReplay }: Arrival): Promise<Ra> {
    const credentialStatus = await loadCredentialStatus(this.database.manager, { requester });
    checkCredentialStatus(credentialStatus, isReplay ? 'finish' : 'act', this.clock.now());
    return { requester, profiles: raProfilesOf(credentialStatus), scope };
  }
}
