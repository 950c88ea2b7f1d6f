// The controls that prove identity or possession (RFC 2797 §5.2, §5.3.1, §5.7; RFC 5272 §6.2.1, §6.16).
import { readAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import { ContentType, readContentInfo } from '#pki/cms/content-info.js';
import { malformed } from '#pki/errors.js';
import { readBodyPartId } from '../format/pki-data.js';
import { hmacNamedBy, readWitness } from '../format/witness.js';
import type { ControlHandler } from './parsed-controls.js';

const identification: ControlHandler = {
  name: 'identification',
  read(value, { parsed }) {
    parsed.identification = value.text('identification');
  },
};

/** RFC 6402's 2008 module swaps the numbers of the two V2 structures. Among controls, either is the proof. */
export const IDENTITY_PROOF_NAMES = ['identityProof', 'identityProofV2', 'popLinkWitnessV2'] as const;

const identityProofs = IDENTITY_PROOF_NAMES.map((name): ControlHandler => ({
  name,
  read(value, { id, parsed }) {
    if (parsed.identityProof) throw malformed('The message has two identity proofs.');
    parsed.identityProof = { id, witness: readWitness(value) };
  },
}));

const popLinkRandom: ControlHandler = {
  name: 'popLinkRandom',
  read(value, { parsed }) {
    parsed.popLinkRandom = value.octets('popLinkRandom');
  },
};

const decryptedPop: ControlHandler = {
  name: 'decryptedPOP',
  repeats: true,
  read(value, { parsed, data }) {
    const fields = value.fields('DecryptedPOP');
    const request = readBodyPartId(fields.next('body part id'));
    if (!data.requests.some(({ id }) => id === request))
      throw malformed(`The decryptedPOP is for the request ${request}, which must be sent again with it.`);
    const hash = hmacNamedBy(readAlgorithm(fields.next('algorithm')));
    parsed.decryptedPops.set(request, { hash, value: fields.next('proof').octets('proof') });
  },
};

const authData: ControlHandler = {
  name: 'authData',
  read(value, { parsed, data }) {
    parsed.authData = readBodyPartId(value);
    const content = data.contents.find(({ id }) => id === parsed.authData);
    if (!content || readContentInfo(content.contentInfo).type !== ContentType.authenticatedData)
      throw malformed('The authData control does not point to an AuthenticatedData.');
  },
};

export const PROOF_CONTROLS = [identification, ...identityProofs, popLinkRandom, decryptedPop, authData];
