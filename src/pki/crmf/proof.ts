import { readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import type { Asn1 } from '../asn1/asn1.js';
import { Tag } from '../asn1/tags.js';
import { readPublicKey, type PublicKey } from '../crypto/public-key.js';
import { malformed } from '../errors.js';
import { readGeneralName, type GeneralName } from '../x509/general-name.js';

export interface PkMac {
  readonly algorithm: AlgorithmIdentifier;
  readonly value: Buffer;
}

/** POPOSigningKeyInput (RFC 4211 §4.1) */
export interface SigningKeyInput {
  /** Clients sign it as a SEQUENCE, or as it stands in the message. */
  readonly encodings: readonly Buffer[];
  readonly sender?: GeneralName;
  readonly publicKeyMac?: PkMac;
  readonly publicKey: PublicKey;
}

export interface SignatureProof {
  readonly kind: 'signature';
  readonly input: SigningKeyInput | undefined;
  readonly algorithm: AlgorithmIdentifier;
  readonly signature: Buffer;
}

/** ProofOfPossession (RFC 4211 §4). For POPOPrivKey, `choice` is the tagged alternative inside. */
export type CrmfProof =
  | { readonly kind: 'raVerified' }
  | SignatureProof
  | { readonly kind: 'keyEncipherment' | 'keyAgreement'; readonly choice: Asn1 };

export function readPkMac(node: Asn1): PkMac {
  const fields = node.fields('PKMACValue');
  return { algorithm: readAlgorithm(fields.next('algorithm')), value: fields.next('value').bits('MAC') };
}

function readInput(tagged: Asn1): SigningKeyInput {
  const node = tagged.children.length === 1 ? tagged.inner('poposkInput') : tagged;
  const fields = node.fields('poposkInput');
  const sender = fields.explicit(0);
  const authentication = sender
    ? { sender: readGeneralName(sender) }
    : { publicKeyMac: readPkMac(fields.next('authInfo')) };
  const publicKey = readPublicKey(fields.next('public key'));
  fields.end();
  return { encodings: [node.retagged(Tag.sequence), tagged.bytes], ...authentication, publicKey };
}

function readSignatureProof(tagged: Asn1): SignatureProof {
  // Some clients tag explicitly, which leaves one more SEQUENCE around the fields.
  const fields = (tagged.children.length === 1 ? tagged.inner('proof') : tagged).fields(
    'proof of possession',
  );
  const input = fields.tagged(0);
  const algorithm = readAlgorithm(fields.next('algorithm'));
  const signature = fields.next('signature').bits('signature');
  fields.end();
  return { kind: 'signature', input: input && readInput(input), algorithm, signature };
}

export function readProof(node: Asn1): CrmfProof {
  switch (node.contextTag) {
    case 0:
      return { kind: 'raVerified' };
    case 1:
      return readSignatureProof(node);
    case 2:
      return { kind: 'keyEncipherment', choice: node.inner('proof of possession') };
    case 3:
      return { kind: 'keyAgreement', choice: node.inner('proof of possession') };
    default:
      throw malformed('The proof of possession has an unknown form.');
  }
}
