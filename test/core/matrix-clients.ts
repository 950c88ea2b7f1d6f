// How each protocol puts an operation and a credential into a message.
import type { KeyObject } from 'node:crypto';
import { PKI_DATA } from '#modules/protocols/cmc/format/identifiers.js';
import * as der from '#pki/asn1/der.js';
import { buildAuthenticatedData } from '#pki/cms/authenticated-data.js';
import { createSigner } from '#pki/crypto/signature.js';
import { Pkcs10Attribute } from '#pki/csr/pkcs10.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { crlEntryExtensions } from '#pki/x509/crl-builder.js';
import { basicConstraints, encodeExtensions } from '#pki/x509/extension-builder.js';
import { formatName } from '#pki/x509/name.js';
import { REASON_CODES } from '#pki/x509/revocation-reason.js';
import * as cmc from '../support/cmc-messages.js';
import { cmpMessage, ir } from '../support/cmp-messages.js';
import { pemRequest, rsaSigner } from '../support/pem-messages.js';

export type Operation = 'own name' | 'other name' | 'no proof of the key' | 'CA:TRUE' | 'revoke' | 'release';
type Secret = { ref: string; secret: string };
export type Holder = { key: KeyObject; certificate: Certificate; serial?: string; token?: Secret };
export type Credential = {
  token?: Secret;
  signer?: Holder;
  revocationSecret?: Secret;
  isRegistered?: boolean;
};
export type Ask = {
  operation: Operation;
  credential: Credential;
  subject: string;
  key: KeyObject;
  target: Holder;
};

const RA_VERIFIED = der.implicit(0, der.NULL);
const REASONS = { revoke: 'superseded', release: 'removeFromCRL' } as const;
const extensionsFor = (operation: Operation) => (operation === 'CA:TRUE' ? [basicConstraints(true)] : []);

const cmp = (pvno: number) => ({
  async build({ operation, credential, subject, key, target: { certificate } }: Ask) {
    const { signer, token = credential.revocationSecret, isRegistered } = credential;
    if (isRegistered) return undefined;
    const signing = signer && {
      signer: createSigner(signer.key),
      sender: formatName(signer.certificate.subject),
      extraCerts: [signer.certificate.der],
    };
    const options = { pvno, token, ...signing };
    const reason = REASONS[operation];
    if (!reason) {
      const proof = operation === 'no proof of the key' ? () => RA_VERIFIED : undefined;
      return ir(options, { subject, signer: createSigner(key), extensions: extensionsFor(operation), proof });
    }
    const template = der.sequence(
      der.implicit(1, der.integer(certificate.serial)),
      der.explicit(3, certificate.issuer.der),
    );
    return cmpMessage(
      'rr',
      der.sequence(der.sequence(template, encodeExtensions(crlEntryExtensions({ reason })))),
      options,
    );
  },
});

async function fullRequest({ operation, credential, subject, key, target: { certificate } }: Ask) {
  const { signer, revocationSecret, isRegistered } = credential;
  if (isRegistered) return undefined;
  const reason = REASONS[operation];
  const { token = reason ? undefined : revocationSecret } = credential;
  const proof = operation === 'no proof of the key' ? RA_VERIFIED : undefined;
  const requests = reason
    ? []
    : [await cmc.crm(1, key, { subject, extensions: extensionsFor(operation), proof })];
  const controls = [cmc.nonce()];
  if (reason) {
    const secret = revocationSecret && der.octetString(Buffer.from(revocationSecret.secret));
    const fields = [
      certificate.issuer.der,
      der.integer(certificate.serial),
      der.enumerated(REASON_CODES[reason]),
      secret,
    ];
    controls.push(['revokeRequest', der.sequenceOf(fields)]);
  }
  if (!token) return cmc.fullRequest({ controls, requests }, signer ?? (reason || proof ? {} : { key }));
  controls.push(['identification', der.utf8String(token.ref)]);
  return buildAuthenticatedData(
    PKI_DATA,
    cmc.pkiData({ controls, requests }),
    Buffer.from(token.ref + token.secret),
  );
}

async function simpleRequest({ operation, credential, subject, key }: Ask) {
  const { signer, token = credential.revocationSecret } = credential;
  const attributes = token && { [Pkcs10Attribute.challengePassword]: der.utf8String(token.secret) };
  const request = await cmc.pkcs10(key, { subject, extensions: extensionsFor(operation), attributes });
  return signer ? cmc.signed('1.2.840.113549.1.7.1', request, signer) : request;
}

const pem = ({ credential: { token, signer, revocationSecret }, subject, key }: Ask) =>
  (token ?? signer ?? revocationSecret) ? undefined : pemRequest(subject, { signer: rsaSigner('md5', key) });

/** `build` gives nothing where the protocol has no place for the credential. */
export const PROTOCOLS: Record<
  string,
  { operations?: Operation[]; build(ask: Ask): Promise<Buffer | string | undefined> | undefined }
> = {
  'cmp 1': cmp(1),
  'cmp 2': cmp(2),
  'cmp 3': cmp(3),
  cmc: { build: fullRequest },
  pkcs10: { operations: ['own name', 'other name', 'CA:TRUE'], build: simpleRequest },
  pem: { operations: ['own name', 'other name'], build: pem },
};
