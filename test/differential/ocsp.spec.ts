import * as asn1js from 'asn1js';
import fc from 'fast-check';
import * as pkijs from 'pkijs';
import { expect, it } from 'vitest';
import { asksAbout, encodeOcspResponse, readOcspRequest } from '#modules/publishing/ocsp/messages.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as fields from './fields.js';
import { certificateFor, engine, forPkijs, hashes, signerFor, signings } from './keys.js';
import { forAll } from './seeded.js';

const NONCE = '1.3.6.1.5.5.7.48.1.2';

const questions = fc.record({
  serial: fields.serials,
  hash: hashes,
  status: fc.oneof(
    fc.constantFrom('good' as const, 'unknown' as const),
    fields.revocations.map(({ revokedAt, reason, invalidityDate }) => ({
      revokedAt,
      reason,
      invalidityDate,
    })),
  ),
});

const cases = fc.record({
  issuer: fields.names,
  asked: fc.array(questions, { minLength: 1, maxLength: 4 }),
  nonce: fields.optional(fields.bytes(1, 128)),
  thisUpdate: fields.times,
  nextUpdate: fields.times,
  signing: signings,
});

/** pkijs leaves a CertStatus as it is (RFC 6960 §4.2.1). */
function statusFrom({ certStatus, singleExtensions }: pkijs.SingleResponse) {
  const kind = ['good', 'revoked', 'unknown'][certStatus.idBlock.tagNumber];
  if (kind !== 'revoked') return kind;
  const [time, reason] = certStatus.valueBlock.value;
  return {
    revokedAt: time.toDate(),
    reason: fields.REASONS[reason?.valueBlock.value[0].valueBlock.valueDec ?? 0],
    invalidityDate: singleExtensions
      ?.find(({ extnID }) => extnID === pkijs.id_InvalidityDate)
      .parsedValue.toDate(),
  };
}

it('we read the OCSP requests of pkijs, and it reads and verifies our responses', () =>
  forAll(cases, 15, async ({ issuer, asked, nonce, thisUpdate, nextUpdate, signing }) => {
    const ca = await certificateFor(signing.key, fields.ourName(issuer), 1n);
    const issuerCertificate = forPkijs(ca);
    const sent = new pkijs.OCSPRequest();
    for (const { serial, hash } of asked) {
      const certificate = new pkijs.Certificate({ serialNumber: asn1js.Integer.fromBigInt(serial) });
      await sent.createForCertificate(certificate, { issuerCertificate, hashAlgorithm: hash }, engine);
    }
    if (nonce) sent.tbsRequest.requestExtensions = [fields.extensionOf(NONCE, fields.octets(nonce))];

    const request = readOcspRequest(Asn1.parse(Buffer.from(sent.toSchema(true).toBER()), 'request'), 4);
    expect(request.questions.map((question) => [question.serial, asksAbout(question, ca)])).toEqual(
      asked.map(({ serial }) => [serial, true]),
    );

    const statuses = request.questions.map((question, index) => [question, asked[index].status] as const);
    const answer = { statuses, nonce: request.nonce, thisUpdate, nextUpdate };
    const { responseBytes } = pkijs.OCSPResponse.fromBER(
      await encodeOcspResponse(answer, signerFor(signing), ca),
    );
    const response = pkijs.BasicOCSPResponse.fromBER(fields.contentOf(responseBytes.response));
    const { responses, responseExtensions } = response.tbsResponseData;
    expect(await response.verify({ trustedResponders: [issuerCertificate] }, engine)).toBe(true);
    expect(fields.extensionsFrom(responseExtensions)).toEqual(
      fields.extensionsFrom(sent.tbsRequest.requestExtensions),
    );
    expect(
      responses.map((each) => [
        fields.encode(each.certID),
        statusFrom(each),
        each.thisUpdate,
        each.nextUpdate,
      ]),
    ).toEqual(
      sent.tbsRequest.requestList.map(({ reqCert }, index) => [
        fields.encode(reqCert),
        asked[index].status,
        thisUpdate,
        nextUpdate,
      ]),
    );
  }));
