// SubjectPublicKeyInfo (RFC 5280 §4.1.2.7). A repair writes the same numbers in the form that all readers take.
import { encodeAlgorithm, readAlgorithm } from '../asn1/algorithm-identifier.js';
import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { Tag } from '../asn1/tags.js';
import { digest, DIGEST_OIDS, type DigestName } from '../crypto/digest.js';
import {
  decodePublicKey,
  plainValue,
  RSA_ENCRYPTION,
  rsaNumbers,
  unsigned,
  type PublicKey,
} from '../crypto/public-key.js';
import { toDer } from './distinguished-encoding.js';
import { fault, inField } from './fault.js';

const MGF1 = '1.2.840.113549.1.1.8';
/** GnuTLS reads no RSA-PSS key that is bound to another hash. */
const PSS_HASHES: readonly DigestName[] = ['sha256', 'sha384', 'sha512'];
const DEFAULT_SALT_LENGTH = 20;

function pssHash(node: Asn1 | undefined): { name: DigestName; encoded: Buffer } {
  const algorithm = node && readAlgorithm(node);
  const name = PSS_HASHES.find((hash) => DIGEST_OIDS[hash] === algorithm?.oid);
  if (!algorithm || !name || algorithm.parameters)
    throw fault('is bound to RSA-PSS with a hash other than SHA-256, SHA-384 or SHA-512');
  return { name, encoded: encodeAlgorithm(algorithm.oid, node.children.length > 1 && der.NULL) };
}

/** RFC 4055 §3.1, without the fields that have their default. */
function pssParameters(parameters: Asn1, { modulusBits = 0 }: PublicKey): Buffer {
  const fields = parameters.fields('RSA-PSS parameter list');
  const hash = pssHash(fields.explicit(0));
  const maskNode = fields.explicit(1);
  const mask = maskNode && readAlgorithm(maskNode);
  const saltLength = fields.explicit(2)?.number('salt length') ?? DEFAULT_SALT_LENGTH;
  const trailer = fields.explicit(3)?.number('trailer field') ?? 1;
  fields.end();
  // RFC 8017 §9.1.1
  const room = Math.floor(modulusBits / 8) - digest(hash.name, Buffer.of()).length - 2;
  if (mask?.oid !== MGF1 || trailer !== 1 || saltLength < 0 || saltLength > room)
    throw fault('has RSA-PSS parameters under which it cannot sign');
  return der.sequence(
    der.explicit(0, hash.encoded),
    der.explicit(1, encodeAlgorithm(MGF1, pssHash(mask.parameters).encoded)),
    saltLength !== DEFAULT_SALT_LENGTH && der.explicit(2, der.integer(saltLength)),
  );
}

/** RFC 3279 §2.3.2, §2.3.3: numbers, and for X9.42 perhaps the seed that they came from. */
function groupParameters(parameters: Asn1, { type }: PublicKey): Buffer {
  const fields = parameters.items('list of domain parameters');
  if (type === 'dsa' && fields.length !== 3) throw fault('has other domain parameters than p, q and g');
  return der.sequenceOf(
    fields.map((field, index) =>
      field.tag === Tag.sequence && index > 2
        ? toDer(field)
        : der.integer(unsigned(field, 'domain parameter')),
    ),
  );
}

function parametersFor(key: PublicKey, stated: Asn1 | undefined): der.Part {
  if (!stated) return undefined;
  switch (key.type) {
    case 'rsa':
      // RFC 3279 §2.3.1. Under the OID of X.500 the parameter is the key's size.
      return key.algorithm === RSA_ENCRYPTION ? der.NULL : toDer(stated);
    case 'rsa-pss':
      return stated.tag !== Tag.null && pssParameters(stated, key);
    case 'dsa':
    case 'dh':
      return groupParameters(stated, key);
    case 'ec':
    case 'unknown':
      return toDer(stated);
    default:
      // RFC 8410 §3
      return undefined;
  }
}

/** Java takes an exponent of more than 64 bits only with a modulus of up to 3072. */
function checkExponent(key: PublicKey): void {
  if (key.type.startsWith('rsa') && (key.modulusBits ?? 0) > 3072 && rsaNumbers(key).exponent >> 64n)
    throw fault('has an RSA exponent of more than 64 bits, which few relying parties take at its size');
}

/** The key itself where it is sound. Whether it is also safe is for `findWeakness` to say. */
export function lintKey(key: PublicKey): PublicKey {
  return inField(
    () => 'The public key',
    () => {
      checkExponent(key);
      const stated = Asn1.parse(key.der, 'public key').children[0]?.children[1];
      const encoded = der.sequence(
        encodeAlgorithm(key.algorithm, parametersFor(key, stated)),
        der.bitString(plainValue(key)),
      );
      return encoded.equals(key.der) ? key : decodePublicKey(encoded);
    },
  );
}
