// What RAs and other CAs send, and the controls that an approver sees.
import { createPrivateKey, randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { Certificates } from '#enrollment/certificates/certificates.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { CrmfControl } from '#pki/crmf/crmf.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { basicConstraints } from '#pki/x509/extension-builder.js';
import { basicConstraintsIn } from '#pki/x509/extensions.js';
import { parseName } from '#pki/x509/name-parser.js';
import { formatName } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { asHolder, certDetails, cmpClient } from '../support/cmp-client.js';
import {
  byEncryptedCert,
  caProtEncCert,
  encryptedValue,
  DONT_PUBLISH,
  NO_KEY,
  newEcKey,
  protocolEncrKey,
} from '../support/cmp-crypto.js';
import {
  certStatus,
  cmpMessage,
  ir,
  newSigner,
  readAnswer,
  request,
  typeAndValue,
} from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const { send, statusOf, certConf, enroll, requestOf } = cmpClient(gateway);
const newRa = async () => ({ token: await gateway.token({ ra: [], uses: 20 }) });
const nested = async (options, ...messages) =>
  cmpMessage('nested', der.sequenceOf(await Promise.all(messages)), options);
const inside = ({ content }) => content.children.map(({ bytes }) => readAnswer(bytes));
const RA_VERIFIED = { proof: () => der.implicit(0, der.NULL) };

describe('nested', () => {
  it('answers a batch in order, each message on its own merits', async () => {
    const [ra, token] = [await newRa(), await gateway.token({ subject: 'CN=bound' })];
    const answer = await send(
      nested(
        ra,
        ir({ token }, { subject: 'CN=unbound' }),
        ir({ token: { ...token, secret: 'guess' } }),
        ir({}, { publicKey: newSigner().publicKey.der }),
        ir({ token }, { subject: 'CN=bound', ...RA_VERIFIED }),
        ir({ token }, { subject: 'CN=bound' }),
        ir({}, { subject: 'CN=vouched' }),
      ),
    );
    expect([answer.type, answer.isMaced]).toEqual(['nested', true]);
    expect(inside(answer).map(({ failures, isMaced }) => [failures.at(-1), isMaced])).toEqual([
      ['notAuthorized', true],
      ['badMessageCheck', false],
      ['badPOP', false],
      ['badPOP', true],
      [undefined, true],
      [undefined, false],
    ]);
    expect((await requestOf('CN=bound')).requester).toBe(`token ${token.ref}`);
    expect((await requestOf('CN=vouched')).requester).toBe(`RA with token ${ra.token.ref}`);
  });

  it("passes on the bare answer where the RA stays in its client's transaction", async () => {
    const ra = await newRa();
    const ids = { transactionId: randomBytes(16), senderNonce: randomBytes(16) };
    const { type, header, next, certificate } = await send(nested({ ...ra, ...ids }, ir(ids)));
    expect([type, header.recipNonce]).toEqual(['ip', ids.senderNonce]);
    const confirmation = await cmpMessage('certConf', der.sequence(certStatus(certificate.der)), next);
    expect((await send(confirmation)).failures).toEqual(['badRequest']);
    expect((await send(nested({ ...(await newRa()), ...next }, confirmation))).failures).toEqual([
      'badRequest',
    ]);
    await send(nested({ ...ra, ...next }, confirmation));
    expect(await statusOf(certificate)).toBe('active');
  });

  it('vouches for a signer that only the RA trusts, if the signature is right', async () => {
    const key = await work.key();
    const certificate = work.fresh();
    await work.openssl(
      'req',
      '-x509',
      '-key',
      key,
      '-subj',
      '/CN=vendor',
      '-outform',
      'DER',
      '-out',
      certificate,
    );
    const bytes = await ir(
      asHolder(decodeCertificate(work.read(certificate)), createPrivateKey(work.read(key))),
    );
    expect((await send(bytes)).failures).toEqual(['signerNotTrusted']);
    const forged = Buffer.from(bytes);
    forged[bytes.indexOf(readAnswer(bytes).header.senderNonce)] ^= 1;
    expect(inside(await send(nested(await newRa(), forged, bytes))).map(({ status }) => status)).toEqual([
      2, 0,
    ]);
  });

  it("gives the RA's client no hold on the RA's own certificate", async () => {
    const { certificate, signed } = await enroll('CN=the-ra');
    await gateway
      .get(Certificates)
      .setRaProfiles('test', { serial: formatSerial(certificate.serial) }, ['default']);
    const passphrase = encryptedValue(Buffer.from('chosen by the client'), await caProtEncCert(gateway));
    const genm = cmpMessage('genm', der.sequence(typeAndValue('1.3.6.1.5.5.7.4.12', passphrase)));
    const answers = inside(await send(nested(signed, genm, request('kur', {}, { subject: null }))));
    expect(answers.map(({ failures }) => failures)).toEqual([['notAuthorized'], ['badCertId']]);
  });

  it('is taken only from an RA in good standing, within its profiles and the limit on layers', async () => {
    for (const options of [{}, { token: await gateway.token() }])
      expect((await send(nested(options, ir({})))).failures).toEqual(['notAuthorized']);
    const ra = await newRa();
    const { certificate } = await enroll('CN=elsewhere', { profile: 'legacy' });
    const rr = cmpMessage('rr', der.sequence(der.sequence(certDetails(certificate))));
    expect(inside(await send(nested(ra, rr)))[0].failures).toEqual(['notAuthorized']);

    let message = await ir({});
    for (let layer = 0; layer < 9; layer++) message = await nested(ra, message);
    expect((await send(message)).bytes.includes('deeper than the limit of 8 layers')).toBe(true);
    await gateway.sql('UPDATE tokens SET withdrawn_at = now() WHERE id = $1', [ra.token.id]);
    expect(inside(await send(nested(ra, ir({}))))[0].text).toContain('withdrawn');
  });
});

describe('an RA that changes a request', () => {
  const withOriginal = async (original) => ({
    ...(await newRa()),
    generalInfo: [typeAndValue('1.3.6.1.5.5.7.4.15', der.sequence(await original))],
  });

  it('may enclose origPKIMessage, whose proof must hold and whose names are kept', async () => {
    const signer = newSigner();
    const changed = { signer, subject: 'CN=changed', ...RA_VERIFIED };
    const original = ir({ sender: 'CN=client' }, { signer, subject: 'CN=asked' });
    expect((await send(ir(await withOriginal(original), changed))).status).toBe(0);
    expect((await requestOf('CN=changed')).details.notes).toEqual([
      ['original sender', 'dn:CN=client'],
      ['original subject', 'CN=asked'],
      ['original proof', 'valid'],
    ]);
    for (const bad of [ir({}, { publicKey: signer.publicKey.der }), ir({})])
      expect((await send(ir(await withOriginal(bad), changed))).failures).toEqual(['badPOP']);
  });

  it('may put its template into regInfo, which nobody else may', async () => {
    const own = der.sequence(der.integer(0), der.sequence(der.explicit(5, parseName('CN=from-ra').der)));
    const asked = { regInfo: [typeAndValue(CrmfControl.certReq, own)] };
    expect(formatName((await send(ir(await newRa(), asked))).certificate.subject)).toBe('CN=from-ra');
    expect(formatName((await send(ir({ token: await gateway.token() }, asked))).certificate.subject)).toBe(
      'CN=device',
    );
  });
});

describe('controls', () => {
  const text = 'version?1%corp_company?Acme, Inc.%dept?R%26D%3F 100%25%mail_firstName?J%C3%B6rg%';

  it.each([
    ['UTF8String', der.utf8String(text)],
    ['OCTET STRING', der.octetString(Buffer.from(text))],
    ['both', der.octetString(der.utf8String(text))],
  ])('regInfo pairs in %s are kept for the approver', async (name, value) => {
    await send(ir({}, { subject: `CN=${name}`, regInfo: [typeAndValue(CrmfControl.utf8Pairs, value)] }));
    expect((await requestOf(`CN=${name}`)).details.notes).toEqual([
      ['version', '1'],
      ['corp_company', 'Acme, Inc.'],
      ['dept', 'R&D? 100%'],
      ['mail_firstName', 'Jörg'],
    ]);
  });

  it('dontPublish is kept with the certificate, an unknown control is passed over, and altCertTemplate is refused', async () => {
    const token = await gateway.token({ uses: 2 });
    const { certificate } = await send(
      ir({ token }, { controls: [typeAndValue('1.2.3', der.NULL), DONT_PUBLISH] }),
    );
    expect((await gateway.certificate(formatSerial(certificate.serial))).publish).toBe(false);
    const alternative = typeAndValue(CrmfControl.altCertTemplate, typeAndValue('1.2.3', der.NULL));
    expect((await send(ir({ token }, { controls: [alternative] }))).text).toContain('altCertTemplate');
  });

  it('grantedWithMods tells that the issuer is not the one in the template', async () => {
    const token = await gateway.token({ uses: 2 });
    const other = await send(ir({ token }, { issuer: 'CN=Another CA' }));
    const same = await send(ir({ token }, { issuer: formatName(other.certificate.issuer) }));
    expect([other.status, same.status]).toEqual([1, 0]);
  });
});

describe('cross-certification', () => {
  const ccr = (options, asked = {}, path?: string) =>
    send(
      request('ccr', options, {
        subject: 'CN=Partner CA',
        extensions: [basicConstraints(true, 5)],
        ...asked,
      }),
      path,
    );

  it("gets a ccp with a CA certificate under the profile's constraints", async () => {
    await gateway.profile({ name: 'partners', ca: { pathLength: 1, permitted: ['dns:partner.example'] } });
    const token = await gateway.token({ profile: 'partners' });
    const { type, status, certificate, next } = await ccr({ token });
    expect([type, status, basicConstraintsIn(certificate.extensions)]).toEqual([
      'ccp',
      1,
      { isCa: true, pathLength: 1 },
    ]);
    const constraints = certificate.extensions.find(({ id }) => id === '2.5.29.30');
    expect(Asn1.parse(constraints.value, 'nameConstraints').bytes.includes('partner.example')).toBe(true);
    await certConf({ token, ...next }, certStatus(certificate.der));
    expect(await statusOf(certificate)).toBe('active');
  });

  it('is refused outside a CA profile and without a signing key, and waits where only its own key signs', async () => {
    const token = await gateway.token({ profile: 'partners' });
    expect((await ccr({ token: await gateway.token() }, {}, '/cmp/partners')).failures).toEqual([
      'notAuthorized',
    ]);
    for (const asked of [{ ...NO_KEY, controls: [protocolEncrKey(newEcKey())] }, byEncryptedCert(newEcKey())])
      expect((await ccr({ token }, asked)).text).toContain('signing key of the requesting CA');
    const signer = newSigner();
    expect(await ccr({ signer }, { signer }, '/cmp/partners')).toMatchObject({ type: 'ccp', status: 3 });
  });
});
