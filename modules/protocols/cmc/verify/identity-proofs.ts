// The proof of a shared secret, and its link to each request (RFC 2797 §5.2, §5.3).
import { Injectable } from '@nestjs/common';
import { Authenticator } from '#enrollment/credentials/authenticator.js';
import type { Arrival } from '#enrollment/model.js';
import { Refusal } from '#enrollment/refusal.js';
import type { Possession } from '#pki/csr/possession.js';
import { alternativeNamesIn } from '#pki/x509/extensions.js';
import { COMMON_NAME } from '#pki/x509/name-attributes.js';
import { attributeValues, EMPTY_NAME, isEmptyName } from '#pki/x509/name.js';
import { CmcFailure } from '../answer/failure.js';
import type { ParsedControls } from '../controls/parsed-controls.js';
import { ControlType } from '../format/identifiers.js';
import type { PkiData } from '../format/pki-data.js';
import { attributeOf, isKnownBody, templateOf, type RequestBody } from '../format/request-body.js';
import { readWitness, verifyWitness } from '../format/witness.js';
import type { Layer } from './layer.js';

function commonNameIn({ requests }: PkiData): string | undefined {
  const [first] = requests.filter(isKnownBody).map(templateOf);
  return attributeValues(first?.subject ?? EMPTY_NAME, COMMON_NAME).at(-1);
}

@Injectable()
export class IdentityProofs {
  constructor(private readonly authenticator: Authenticator) {}

  /** Without an identification, the first request's common name stands for the token's reference. */
  async verify(
    data: PkiData,
    { identityProof, identification }: ParsedControls,
    arrival: Arrival,
  ): Promise<Layer['prover']> {
    if (!identityProof) return undefined;
    let secret: Buffer = Buffer.alloc(0);
    try {
      const credential = await this.authenticator.token(
        arrival,
        identification ?? commonNameIn(data) ?? '',
        (candidate) => {
          secret = candidate;
          return verifyWitness(
            identityProof.witness,
            Buffer.concat([secret, Buffer.from(identification ?? '')]),
            data.requestBytes,
          );
        },
      );
      return { ...credential, secret };
    } catch (error) {
      if (!(error instanceof Refusal) || error.reason !== 'authentication-failed') throw error;
      const advice = identification === undefined ? ' Send the reference in an identification control.' : '';
      throw new CmcFailure(error.reason, error.message + advice, { parts: [identityProof.id] });
    }
  }
}

/**
 * Keeps the owner of a secret from having someone else's request certified under the token's name.
 * @param signsMessage the request's key signed the PKIData, and with it the identity proof.
 */
export function checkLink(
  layer: Layer,
  body: RequestBody,
  possession: Possession,
  signsMessage: boolean,
): void {
  // A MAC of an RA protects the requests of its clients, who do not know its secret.
  const secret = layer.prover?.secret ?? (layer.ra ? undefined : layer.protection.mac?.secret);
  if (!secret || layer.witness) return;
  const fail = (problem: string): never => {
    throw new Refusal('possession-failed', problem);
  };
  const random = layer.parsed.popLinkRandom;
  // RFC 6402's 2008 module gives the witness the number of identityProofV2.
  const types = [ControlType.popLinkWitnessV2, ControlType.identityProofV2, ControlType.popLinkWitness];
  const witness = types.map((type) => attributeOf(body, type)).find(Boolean);
  if (random || witness) {
    if (!random) fail('The request has a popLinkWitness, but the message has no popLinkRandom.');
    else if (!witness) fail('The message has a popLinkRandom, but this request has no popLinkWitness.');
    else if (!verifyWitness(readWitness(witness), secret, random))
      fail("The popLinkWitness was not made with the token's secret.");
    return;
  }
  // §5.3.2: the key's owner signed these names, and policy holds them against those of the token.
  const { subject = EMPTY_NAME, extensions } = templateOf(body);
  const statesNames = !isEmptyName(subject) || alternativeNamesIn(extensions).length > 0;
  if (!statesNames && !signsMessage && possession.kind === 'valid')
    fail("Nothing links this request to the token. Give it the token's subject, or a popLinkWitness.");
}
