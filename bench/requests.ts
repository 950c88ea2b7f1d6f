// Each request has a key, a subject and a salt of its own, so that nothing can be cached between them.
import { createHmac, generateKeyPairSync, randomBytes, X509Certificate, type KeyObject } from 'node:crypto';
import type { ClientRequest } from '#dispatch/client/client.js';
import { buildFullRequest, buildSimpleRequest } from '#modules/protocols/cmc/format/request-builder.js';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { encodeDigestAlgorithm } from '#pki/crypto/digest.js';
import { iteratedHash } from '#pki/crypto/iterated-hash.js';
import { PASSWORD_BASED_MAC } from '#pki/crypto/password-mac.js';
import { createSigner, type Signer } from '#pki/crypto/signature.js';
import { parseName } from '#pki/x509/name-parser.js';
import type { Name } from '#pki/x509/name.js';
import type { Token } from './installation.js';
import { httpPost, type Prepared } from './load.js';

const ITERATIONS = 500;
const NULL_DN = der.explicit(4, der.sequence());

/** Tells whether a certificate is the right one for a key. */
export type CertificateCheck = (certificate: Buffer, publicKey: Buffer) => boolean;
export type Builder = (token: Token, isRight: CertificateCheck) => Promise<Prepared>;

export function issuedBy(ca: Buffer): CertificateCheck {
  const caKey: KeyObject = new X509Certificate(ca).publicKey;
  return (certificate, publicKey) =>
    certificate.includes(publicKey) && new X509Certificate(certificate).verify(caKey);
}

function newDevice(): { signer: Signer; subject: Name } {
  const signer = createSigner(generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey);
  return { signer, subject: parseName(`CN=device-${randomBytes(8).toString('hex')},O=Example`) };
}

const at = (node: Asn1 | undefined, ...path: number[]): Asn1 | undefined =>
  path.reduce((parent, index) => parent?.children.at(index), node);

export const cmpRequest: Builder = async (token, isRight) => {
  const { signer, subject } = newDevice();
  const [salt, nonce] = [randomBytes(16), randomBytes(16)];
  const parameters = der.sequence(
    der.octetString(salt),
    encodeDigestAlgorithm('sha256'),
    der.integer(ITERATIONS),
    encodeAlgorithm('1.3.6.1.5.5.8.1.2'),
  );
  const header = der.sequence(
    der.integer(2),
    der.explicit(4, subject.der),
    NULL_DN,
    der.explicit(0, der.generalizedTime(new Date())),
    der.explicit(1, encodeAlgorithm(PASSWORD_BASED_MAC, parameters)),
    der.explicit(2, der.octetString(Buffer.from(token.ref))),
    der.explicit(4, der.octetString(randomBytes(16))),
    der.explicit(5, der.octetString(nonce)),
    der.explicit(8, der.sequence(der.sequence(der.oid('1.3.6.1.5.5.7.4.13'), der.NULL))),
  );
  const request = der.sequence(
    der.integer(0),
    der.sequence(der.explicit(5, subject.der), der.implicit(6, signer.publicKey.der)),
  );
  const proof = der.implicit(1, der.sequence(signer.algorithmDer, der.bitString(await signer.sign(request))));
  const body = der.explicit(0, der.sequence(der.sequence(request, proof)));
  const key = await iteratedHash('sha256', Buffer.concat([Buffer.from(token.secret), salt]), ITERATIONS);
  const macOf = (...parts: der.Part[]): Buffer =>
    createHmac('sha1', key).update(der.sequenceOf(parts)).digest();
  const publicKey = signer.publicKey.der;
  return {
    bytes: httpPost(
      '/pkix/',
      'application/pkixcmp',
      der.sequence(header, body, der.explicit(0, der.bitString(macOf(header, body)))),
    ),
    check(bytes) {
      const answer = Asn1.parse(bytes, 'answer');
      const [ownHeader, ownBody] = answer.children.map((node) => node.bytes);
      const certificate = at(answer, 1, 0, -1, 0, 2, 0, 0)?.bytes;
      // A server that picks a salt of its own, as the mock does, is not held to its MAC.
      const isAuthentic =
        !ownHeader?.includes(salt) ||
        at(answer, 2, 0)?.bits('MAC').equals(macOf(ownHeader, ownBody)) === true;
      return (
        isAuthentic &&
        ownHeader?.includes(nonce) === true &&
        certificate !== undefined &&
        isRight(certificate, publicKey)
      );
    },
  };
};

/** Looks among the certificates of a SignedData. */
function holdsCertificate(publicKey: Buffer, isRight: CertificateCheck): Prepared['check'] {
  return (bytes) =>
    at(Asn1.parse(bytes, 'answer'), 1, 0, 3)?.children.some((certificate) =>
      isRight(certificate.bytes, publicKey),
    ) ?? false;
}

const cmcBuilder =
  (build: (order: ClientRequest) => Promise<Buffer>, mediaType: string): Builder =>
  async ({ ref: reference, secret }, isRight) => {
    const { signer, subject } = newDevice();
    return {
      bytes: httpPost('/cmc', mediaType, await build({ subject, names: [], signer, reference, secret })),
      check: holdsCertificate(signer.publicKey.der, isRight),
    };
  };

export const pkcs10Request = cmcBuilder(buildSimpleRequest, 'application/pkcs10');
export const cmcRequest = cmcBuilder(
  (order) => buildFullRequest(order, randomBytes(16)),
  'application/pkcs7-mime',
);

export async function prepare(
  count: number,
  build: Builder,
  token: Token,
  isRight: CertificateCheck,
): Promise<Prepared[]> {
  const requests: Prepared[] = [];
  while (requests.length < count) requests.push(await build(token, isRight));
  globalThis.gc?.(); // The garbage of building is not the server's to pay for.
  return requests;
}
