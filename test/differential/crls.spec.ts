import * as asn1js from 'asn1js';
import fc from 'fast-check';
import * as pkijs from 'pkijs';
import { describe } from 'vitest';
import { isSignedBy } from '#pki/crypto/signature.js';
import { buildCrl, encodeCrlEntry } from '#pki/x509/crl-builder.js';
import { decodeCrl, type CrlEntry } from '#pki/x509/crl.js';
import * as fields from './fields.js';
import { cryptoKeyFor, engine, keyInfoOf, PUBLIC_KEYS, signerFor } from './keys.js';
import { compareSigned } from './signed.js';

const { hex, pkijsTime, REASONS } = fields;

const contents = () =>
  fc
    .record({
      issuer: fields.names,
      thisUpdate: fields.times,
      nextUpdate: fields.times,
      entries: fc.array(fields.revocations, { maxLength: 4 }),
      extensions: fields.extensionLists(),
    })
    .map((content) => {
      if (content.extensions.length > 0) return { ...content, version: 2 };
      const bare = ({ serial, revokedAt }: CrlEntry): CrlEntry => ({
        serial,
        revokedAt,
        reason: 'unspecified',
      });
      return { ...content, version: 1, entries: content.entries.map(bare) };
    });

function pkijsEntry({ serial, revokedAt, reason, invalidityDate }: CrlEntry) {
  const entry = new pkijs.RevokedCertificate({
    userCertificate: asn1js.Integer.fromBigInt(serial),
    revocationDate: pkijsTime(revokedAt),
  });
  const extensions = [
    reason !== 'unspecified' &&
      fields.extensionOf(pkijs.id_CRLReason, new asn1js.Enumerated({ value: REASONS.indexOf(reason) })),
    invalidityDate &&
      fields.extensionOf(pkijs.id_InvalidityDate, new asn1js.GeneralizedTime({ valueDate: invalidityDate })),
  ].filter(Boolean);
  if (extensions.length > 0) entry.crlEntryExtensions = new pkijs.Extensions({ extensions });
  return entry;
}

function entryFrom({
  userCertificate,
  revocationDate,
  crlEntryExtensions,
}: pkijs.RevokedCertificate): CrlEntry {
  const valueOf = (id: string) =>
    crlEntryExtensions?.extensions.find(({ extnID }) => extnID === id)?.parsedValue;
  return {
    serial: userCertificate.toBigInt(),
    revokedAt: revocationDate.value,
    reason: REASONS[Number(valueOf(pkijs.id_CRLReason)?.toBigInt() ?? 0)],
    invalidityDate: valueOf(pkijs.id_InvalidityDate)?.toDate(),
  };
}

describe('a CRL', () => {
  compareSigned(contents, {
    ours: {
      write: ({ issuer, entries, ...content }, signing) =>
        buildCrl(
          { ...content, issuer: fields.ourName(issuer), entries: entries.map(encodeCrlEntry) },
          signerFor(signing),
        ),
      async read(message, key) {
        const crl = decodeCrl(message);
        return {
          version: crl.version,
          issuer: hex(crl.issuer.der),
          thisUpdate: crl.thisUpdate,
          nextUpdate: crl.nextUpdate,
          entries: [...crl.entries],
          extensions: [...crl.extensions],
          isValid: isSignedBy(crl, PUBLIC_KEYS[key]),
        };
      },
    },
    pkijs: {
      async write({ entries, extensions, ...content }, signing) {
        const crl = new pkijs.CertificateRevocationList({
          version: content.version - 1,
          issuer: fields.pkijsName(content.issuer),
          thisUpdate: pkijsTime(content.thisUpdate),
          nextUpdate: pkijsTime(content.nextUpdate),
        });
        if (entries.length > 0) crl.revokedCertificates = entries.map(pkijsEntry);
        if (extensions.length > 0)
          crl.crlExtensions = new pkijs.Extensions({ extensions: extensions.map(fields.pkijsExtension) });
        await crl.sign(await cryptoKeyFor(signing), signing.hash, engine);
        return fields.encode(crl);
      },
      async read(message, key) {
        const crl = pkijs.CertificateRevocationList.fromBER(message);
        return {
          version: crl.version + 1,
          issuer: hex(crl.issuer.valueBeforeDecode),
          thisUpdate: crl.thisUpdate.value,
          nextUpdate: crl.nextUpdate?.value,
          entries: crl.revokedCertificates?.map(entryFrom) ?? [],
          extensions: fields.extensionsFrom(crl.crlExtensions?.extensions),
          // `crl.verify` would judge the critical extensions as well.
          isValid: await engine
            .verifyWithPublicKey(
              crl.tbsView,
              crl.signatureValue,
              keyInfoOf(PUBLIC_KEYS[key]),
              crl.signatureAlgorithm,
            )
            .catch(() => false),
        };
      },
    },
  });
});
