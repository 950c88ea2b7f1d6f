// Keys that the gateway generates, archives and gives back.
import { beforeAll, describe, expect, it } from 'vitest';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { CrmfControl, encodeCertId } from '#pki/crmf/crmf.js';
import { describeKey } from '#pki/crypto/public-key.js';
import { createSigner } from '#pki/crypto/signature.js';
import { readCertificate } from '#pki/x509/certificate.js';
import { keyUsage } from '#pki/x509/extension-builder.js';
import { keyUsagesIn } from '#pki/x509/extensions.js';
import { cmpClient } from '../support/cmp-client.js';
import {
  caProtEncCert,
  contentInfo,
  encryptedValue,
  fromPkcs8,
  NO_KEY,
  NO_PROOF,
  newEcKey,
  newRsaKey,
  openEncryptedValue,
  openEnvelope,
  pkcs8,
  protocolEncrKey,
  spki,
  TRIPLE_DES,
} from '../support/cmp-crypto.js';
import {
  certStatus,
  IMPLICIT_CONFIRM,
  ir,
  newSigner,
  request,
  typeAndValue,
} from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const { send, statusOf, certConf, pollReq, enroll, requestOf } = cmpClient(gateway);
const [transportKey, signingKey, rsaKey] = [newRsaKey(), newRsaKey(), newRsaKey()];
const generated = (...controls: Buffer[]) => ({
  ...NO_KEY,
  controls: [protocolEncrKey(transportKey), ...controls],
});
const preferring = (...algorithm: Buffer[]) =>
  der.sequence(der.sequence(...algorithm), der.bitString(Buffer.of()));
const P_256 = preferring(der.oid('1.2.840.10045.2.1'), der.oid('1.2.840.10045.3.1.7'));
const keyIn = (encrypted: Asn1) => fromPkcs8(openEncryptedValue(encrypted, transportKey).content);

beforeAll(async () => {
  await gateway.profile({ name: 'quick', keys: { generate: 'P-256' } });
  await gateway.profile({ name: 'escrow', keys: { generate: 'P-256', archive: true } });
});

describe('central key generation', () => {
  it('answers the two requests of Appendix D.4, and forgets the key once it is confirmed', async () => {
    const token = await gateway.token({ uses: 2 });
    const message = await ir({ token }, {}, { id: 1, ...generated() });
    const { responses, next } = await send(message);
    const { certificate, privateKey } = responses[1];
    expect([responses[0].privateKey, describeKey(certificate.publicKey)]).toEqual([undefined, 'rsa-2048']);
    expect(spki(keyIn(privateKey))).toEqual(certificate.publicKey.der);
    expect(spki(keyIn((await send(message)).responses[1].privateKey))).toEqual(certificate.publicKey.der);
    await certConf(
      { token, ...next },
      ...responses.map((response) => certStatus(response.certificate.der, response.id)),
    );
    expect((await send(message)).responses[1]).toMatchObject({ status: 0, privateKey: undefined });
  });

  it('follows the algorithm that the template prefers, or says that it did not', async () => {
    const token = await gateway.token({ profile: 'quick', uses: 2 });
    const p384 = preferring(der.oid('1.2.840.10045.2.1'), der.oid('1.3.132.0.34'));
    const dsa = preferring(der.oid('1.2.840.10040.4.1'));
    const { responses } = await send(
      ir({ token }, { ...generated(), publicKey: p384 }, { ...generated(), id: 1, publicKey: dsa }),
    );
    expect(responses.map(({ status, certificate }) => [status, describeKey(certificate.publicKey)])).toEqual([
      [0, 'P-384'],
      [1, 'P-256'],
    ]);
  });

  it('hands out what is ready while the rest is polled for', async () => {
    await gateway.profile({ name: 'vetted', approvals: 1, keys: { generate: 'P-256' } });
    const token = await gateway.token({ profile: 'vetted', uses: 2 });
    const waiting = await send(
      ir({ token }, { subject: 'CN=sign' }, { id: 1, subject: 'CN=encrypt', ...generated() }),
    );
    await gateway.approve((await requestOf('CN=sign')).id);
    const partial = await pollReq({ token, ...waiting.next }, 0, 1);
    expect(partial.responses).toMatchObject([
      { id: 0, status: 0 },
      { id: 1, status: 3 },
    ]);
    expect((await pollReq({ token, ...partial.next }, 1)).type).toBe('pollRep');
    await gateway.approve((await requestOf('CN=encrypt')).id);
    // This leaves out the second certificate, which the client has not seen yet.
    const { next } = await certConf({ token, ...partial.next }, certStatus(partial.certificate.der));
    const rest = await pollReq({ token, ...next }, 1);
    expect(spki(keyIn(rest.responses[0].privateKey))).toEqual(rest.certificate.publicKey.der);
    await certConf({ token, ...rest.next }, certStatus(rest.certificate.der, 1));
    expect([await statusOf(partial.certificate), await statusOf(rest.certificate)]).toEqual([
      'active',
      'active',
    ]);
  });

  it('never happens unasked, for a stranger, under a weak key or against the profile', async () => {
    await gateway.profile({ name: 'own-keys', keys: { generate: false } });
    const token = await gateway.token();
    const weak = { ...NO_KEY, controls: [protocolEncrKey(newRsaKey(1024))] };
    expect((await send(ir({ token }, NO_KEY))).failures).toEqual(['badCertTemplate']);
    expect((await send(ir({}, generated()))).failures).toEqual(['notAuthorized']);
    expect((await send(ir({ token }, weak))).text).toContain('The protocolEncrKey cannot be used.');
    expect(
      (await send(ir({ token: await gateway.token({ profile: 'own-keys' }) }, generated()))).text,
    ).toContain('does not generate');
  });

  describe('in version 3', () => {
    async function expectSignedKey({ responses: [{ privateKey, certificate }] }, secret) {
      const signed = contentInfo(work, 2, await openEnvelope(work, privateKey, secret));
      const out = work.fresh();
      await work.openssl(
        'cms',
        '-verify',
        '-binary',
        '-inform',
        'DER',
        '-in',
        signed,
        '-CAfile',
        await gateway.caFile(),
        '-out',
        out,
      );
      const [key] = Asn1.parse(work.read(out), 'AsymmetricKeyPackage').children;
      expect(spki(fromPkcs8(key.bytes))).toEqual(certificate.publicKey.der);
    }

    it("signs the key, and envelops it for the protocolEncrKey or under the MAC's secret", async () => {
      const options = { pvno: 3, token: await gateway.token({ profile: 'quick', uses: 2 }) };
      const agreementKey = newEcKey();
      await expectSignedKey(
        await send(ir(options, { ...NO_KEY, controls: [protocolEncrKey(agreementKey)] })),
        agreementKey,
      );
      await expectSignedKey(await send(ir(options, { ...NO_PROOF, publicKey: P_256 })), options.token.secret);
    });

    it("envelops it for the signer's certificate, and never for someone who signs the same bytes", async () => {
      const [owner, twin] = [
        await enroll('CN=twin', { key: signingKey }),
        await enroll('CN=twin', { key: transportKey }),
      ];
      const ids = { pvno: 3, transactionId: Buffer.from('same'), senderNonce: Buffer.from('same') };
      const asked = { ...NO_PROOF, subject: null, publicKey: P_256 };
      const first = await send(request('cr', { ...ids, ...owner.signed }, asked));
      await expectSignedKey(first, signingKey);
      const copied = await send(request('cr', { ...ids, ...twin.signed }, asked));
      expect(copied.certificate.publicKey.der).not.toEqual(first.certificate.publicKey.der);
      const signingOnly = await enroll('CN=signing-only');
      expect((await send(request('cr', { pvno: 3, ...signingOnly.signed }, asked))).failures).toEqual([
        'badCertTemplate',
      ]);
    });
  });
});

const ARCHIVE_GENERATED = typeAndValue(CrmfControl.pkiArchiveOptions, der.implicit(2, der.boolean(true)));
const archiving = async (key, cipher?: string) => ({
  ...NO_PROOF,
  publicKey: spki(rsaKey),
  controls: [
    typeAndValue(
      CrmfControl.pkiArchiveOptions,
      der.explicit(0, encryptedValue(pkcs8(key), await caProtEncCert(gateway), cipher)),
    ),
  ],
});

/** A handed-over key and a generated one, both archived under this name. */
async function archived(subject: string, key = newEcKey()) {
  const token = await gateway.token({ profile: 'escrow', uses: 2 });
  const { responses } = await send(
    ir(
      { token, generalInfo: [IMPLICIT_CONFIRM] },
      { subject, ...(await archiving(key)), publicKey: spki(key) },
      { id: 1, subject, ...generated(ARCHIVE_GENERATED) },
    ),
  );
  return responses.map(({ certificate }) => certificate);
}

describe('archival', () => {
  it('takes a handed-over or a generated key, and certifies neither for signing', async () => {
    const certificates = await archived('CN=archived', rsaKey);
    expect(certificates.map(({ extensions }) => keyUsagesIn(extensions))).toEqual([
      ['keyEncipherment'],
      ['keyAgreement'],
    ]);
    const rows = await gateway.sql('SELECT sealed_key FROM archived_keys');
    expect(rows.map(({ sealed_key }) => sealed_key.includes(pkcs8(rsaKey).subarray(400, 432)))).toEqual([
      false,
      false,
    ]);
  });

  it('is refused where the profile has none, and for a signing key, another key or a weak cipher', async () => {
    const token = await gateway.token({ profile: 'escrow' });
    const own = await archiving(rsaKey);
    const signed = { signer: createSigner(rsaKey), proof: undefined };
    expect((await send(ir({ token: await gateway.token() }, own))).text).toContain('does not archive');
    expect(
      (await send(ir({ token }, { ...own, extensions: [keyUsage(['digitalSignature'])] }))).text,
    ).toContain('never archived');
    expect((await send(ir({ token }, { ...(await archiving(transportKey)), ...signed }))).failures).toEqual([
      'badPOP',
    ]);
    expect((await send(ir({ token }, await archiving(rsaKey, TRIPLE_DES)))).text).toContain('3DES');
  });
});

describe('recovery', () => {
  const krr = (options, asked = {}) =>
    send(request('krr', options, { subject: null, ...generated(), ...asked }));
  const field = ({ content }, tag: number) =>
    content.children.find(({ contextTag }) => contextTag === tag)?.inner('field');
  const approveAll = async () => {
    for (const { id } of await gateway.pending()) await gateway.approve(id);
  };

  it("gives back a name's keys once an operator has approved each, and audits that", async () => {
    const certificates = await archived('CN=forgetful');
    const token = await gateway.token({ profile: 'escrow', subject: 'CN=forgetful' });
    const signer = newSigner();
    const waiting = await krr({ token }, { signer, publicKey: undefined, proof: undefined });
    expect([waiting.type, waiting.status, waiting.content.children.length]).toEqual(['krp', 3, 1]);
    await gateway.approve((await gateway.pending())[0].id);
    expect((await pollReq({ token, ...waiting.next }, 0)).type).toBe('pollRep');
    await approveAll();

    const answer = await pollReq({ token, ...waiting.next }, 0);
    expect([answer.type, answer.status]).toEqual(['krp', 0]);
    expect(readCertificate(field(answer, 0)).publicKey.der).toEqual(signer.publicKey.der);
    const history = field(answer, 2).children.map(({ children: [certificate, key] }) => [
      certificate.inner('certificate').bytes,
      spki(keyIn(key.inner('key'))),
    ]);
    expect(history).toEqual(
      certificates.map((certificate) => [certificate.der, certificate.publicKey.der]).reverse(),
    );
    expect(await gateway.sql(`SELECT 1 FROM audit WHERE action = 'key.recovered'`)).toHaveLength(2);
  });

  it('names one key by oldCertID, and gives nothing if the operator rejects', async () => {
    const [certificate] = await archived('CN=rejected');
    const { signed } = await enroll('CN=rejected');
    const { next } = await krr(
      signed,
      generated(typeAndValue(CrmfControl.oldCertId, encodeCertId(certificate))),
    );
    const pending = await gateway.pending();
    expect(pending).toHaveLength(1);
    await gateway.get(Approvals).reject('test', pending[0].id);
    const answer = await pollReq({ ...signed, ...next }, 0);
    expect([answer.type, answer.status, answer.content.children.length]).toEqual(['krp', 2, 1]);
  });

  it("gives nothing to someone who had a copy of another's encrypted key archived", async () => {
    const key = newEcKey();
    const copied = { ...(await archiving(key)), publicKey: spki(key) };
    const deposit = async (subject: string) => {
      const token = await gateway.token({ profile: 'escrow', subject, uses: 2 });
      await send(ir({ token, generalInfo: [IMPLICIT_CONFIRM] }, { ...copied, subject }));
      return { token };
    };
    const thief = await deposit('CN=thief');
    expect((await krr(thief)).status).toBe(3);
    await deposit('CN=owner');
    const [{ id }] = await gateway.pending();
    await expect(gateway.approve(id)).rejects.toThrow('also certified for someone else');
    await gateway.get(Approvals).reject('test', id);
    expect((await krr(thief)).text).toContain('also certified for someone else');
  });

  it('is not even queued for a stranger, an unbound token or a request without protocolEncrKey', async () => {
    const [certificate] = await archived('CN=victim');
    const byId = generated(typeAndValue(CrmfControl.oldCertId, encodeCertId(certificate)));
    for (const options of [
      {},
      { token: await gateway.token({ profile: 'escrow' }) },
      (await enroll('CN=stranger')).signed,
    ]) {
      for (const asked of [byId, { subject: 'CN=victim' }])
        expect((await krr(options, asked)).failures).toEqual(['notAuthorized']);
    }
    const token = await gateway.token({ subject: 'CN=victim' });
    expect((await krr({ token }, { controls: [] })).text).toContain('protocolEncrKey');
    expect(await gateway.pending()).toEqual([]);
  });
});
