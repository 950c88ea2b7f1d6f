import * as asn1js from 'asn1js';
import fc from 'fast-check';
import * as pkijs from 'pkijs';
import { describe, expect, it } from 'vitest';
import { Asn1 } from '#pki/asn1/asn1.js';
import { readContentInfo } from '#pki/cms/content-info.js';
import type { CmsIdentifier } from '#pki/cms/identifier.js';
import { buildCertsOnly, buildSignedData } from '#pki/cms/signed-data-builder.js';
import { certificateOf, readSignedData, verifySigner } from '#pki/cms/signed-data.js';
import { keyIdentifierOf, type Certificate } from '#pki/x509/certificate.js';
import { buildCrl } from '#pki/x509/crl-builder.js';
import { parseName } from '#pki/x509/name-parser.js';
import * as fields from './fields.js';
import {
  certificateFor,
  cryptoKeyFor,
  engine,
  forPkijs,
  REPEATABLE,
  signerFor,
  signings,
  type Signing,
} from './keys.js';
import { compareOnDamage, forAll } from './seeded.js';

const { hex, octets } = fields;
const CONTENT_TYPE = '1.2.840.113549.1.9.3';
const MESSAGE_DIGEST = '1.2.840.113549.1.9.4';

const cases = (signing: fc.Arbitrary<Signing>) =>
  fc.record({
    contentType: fc.oneof(fc.constant(pkijs.id_ContentType_Data), fields.oids),
    content: fields.bytes(1, 300),
    issuer: fields.names,
    serial: fields.serials,
    isNamedByKey: fc.boolean(),
    /** Heeded by pkijs. We always sign attributes. */
    omitsAttributes: fc.boolean(),
    signing,
  });
type Case = ReturnType<typeof cases> extends fc.Arbitrary<infer Each> ? Each : never;

/** The signer's comes second, behind one of the same issuer. */
const certificatesFor = ({ issuer, serial, signing }: Case) =>
  Promise.all([
    certificateFor(signing.key === 'rsa' ? 'P-256' : 'rsa', fields.ourName(issuer), serial + 1n),
    certificateFor(signing.key, fields.ourName(issuer), serial),
  ]);

const writers = {
  ours({ contentType, content, isNamedByKey, signing }: Case, own: Certificate, bag: Certificate[]) {
    const identifier: CmsIdentifier = isNamedByKey ? keyIdentifierOf(own) : own;
    const bags = { certificates: bag.map(({ der }) => der) };
    return buildSignedData(contentType, content, { signer: signerFor(signing), identifier }, bags);
  },

  async pkijs(each: Case, certificate: Certificate, bag: Certificate[]) {
    const { contentType, content, isNamedByKey, omitsAttributes, signing } = each;
    const own = forPkijs(certificate);
    const signer = new pkijs.SignerInfo({
      version: isNamedByKey ? 3 : 1,
      sid: isNamedByKey
        ? new asn1js.Primitive({
            idBlock: { tagClass: 3, tagNumber: 0 },
            valueHex: await own.getKeyHash('SHA-1', engine),
          })
        : new pkijs.IssuerAndSerialNumber({ issuer: own.issuer, serialNumber: own.serialNumber }),
    });
    const attributes = [
      { type: CONTENT_TYPE, values: [new asn1js.ObjectIdentifier({ value: contentType })] },
      { type: MESSAGE_DIGEST, values: [octets(Buffer.from(await engine.digest(signing.hash, content)))] },
    ].map((attribute) => new pkijs.Attribute(attribute));
    if (!omitsAttributes) signer.signedAttrs = new pkijs.SignedAndUnsignedAttributes({ type: 0, attributes });
    const data = new pkijs.SignedData({
      encapContentInfo: new pkijs.EncapsulatedContentInfo({
        eContentType: contentType,
        eContent: octets(content),
      }),
      signerInfos: [signer],
    });
    if (bag.length > 0) data.certificates = bag.map(forPkijs);
    await data.sign(await cryptoKeyFor(signing), 0, signing.hash, undefined, engine);
    return fields.encode(
      new pkijs.ContentInfo({ contentType: pkijs.id_ContentType_SignedData, content: data.toSchema(true) }),
    );
  },
};

const parseOurs = (message: Buffer) =>
  readSignedData(readContentInfo(Asn1.parse(message, 'message')).content);
const parsePkijs = (message: Buffer) =>
  new pkijs.SignedData({ schema: pkijs.ContentInfo.fromBER(message).content });

async function verifyWithPkijs(data: pkijs.SignedData, known: Certificate[]) {
  data.certificates = [...(data.certificates ?? []), ...known.map(forPkijs)];
  // pkijs joins only one level of pieces (X.690 §8.7.3.2).
  data.encapContentInfo.eContent &&= octets(fields.contentOf(data.encapContentInfo.eContent));
  // Nor does it compare the two content types (RFC 5652 §11.1).
  const stated = data.signerInfos[0]?.signedAttrs?.attributes.find(({ type }) => type === CONTENT_TYPE);
  if (stated && stated.values[0].getValue() !== data.encapContentInfo.eContentType) return false;
  return data
    .verify({ signer: 0 }, engine)
    .catch((error) => (/digest doesn't match/.test(error.message) ? false : Promise.reject(error)));
}

/** `known` is what the receiver holds already. */
const readersWith = (known: Certificate[]) => ({
  async ours(message: Buffer) {
    const data = parseOurs(message);
    const [signer] = data.signers;
    const certificate =
      signer && certificateOf({ ...data, certificates: [...data.certificates, ...known] }, signer);
    return {
      contentType: data.contentType,
      content: data.content,
      certificates: data.certificates.map(({ signedBytes }) => hex(signedBytes)),
      signatures: data.signers.map(({ signature }) => hex(signature)),
      isValid: certificate !== undefined && (await verifySigner(data, signer, certificate.publicKey)),
    };
  },

  async pkijs(message: Buffer) {
    const data = parsePkijs(message);
    const { eContentType, eContent } = data.encapContentInfo;
    return {
      contentType: eContentType,
      content: eContent && fields.contentOf(eContent),
      certificates: (data.certificates ?? [])
        .filter((member) => member instanceof pkijs.Certificate)
        .map(({ tbsView }) => hex(tbsView)),
      signatures: data.signerInfos.map(({ signature }) => hex(fields.contentOf(signature))),
      isValid: await verifyWithPkijs(data, known),
    };
  },
});

describe.each(Object.entries(writers))('SignedData written by %s', (_, write) => {
  it('has the same content and a valid signature for both', () =>
    forAll(cases(signings), 15, async (each) => {
      const certificates = await certificatesFor(each);
      const message = await write(each, certificates[1], certificates);
      const readers = readersWith([]);
      const ours = await readers.ours(message);
      expect(ours).toMatchObject({
        contentType: each.contentType,
        content: each.content,
        certificates: certificates.map(({ signedBytes }) => hex(signedBytes)),
        isValid: true,
      });
      expect(await readers.pkijs(message)).toEqual(ours);
    }));

  // Without certificates, which would take most of the damage.
  it('and then damaged is the same for both', async () => {
    const own = await certificateFor('rsa', parseName('CN=signer'), 1n);
    await compareOnDamage(
      cases(fc.constant(REPEATABLE)),
      120,
      async (each, damage) => damage(await write(each, own, [])),
      readersWith([own]),
    );
  });
});

it('pkijs finds the certificates and CRLs of our certs-only message, in their order', () =>
  forAll(cases(signings), 5, async (each) => {
    const certificates = (await certificatesFor(each)).map(({ der }) => der);
    const [issuer, now] = [fields.ourName(each.issuer), new Date(0)];
    const crl = await buildCrl(
      { issuer, thisUpdate: now, nextUpdate: now, entries: [], extensions: [] },
      signerFor(each.signing),
    );
    const data = parsePkijs(buildCertsOnly({ certificates, crls: [crl] }));
    expect([data.certificates.map(fields.encode), data.crls.map(fields.encode), data.signerInfos]).toEqual([
      certificates,
      [crl],
      [],
    ]);
  }));
