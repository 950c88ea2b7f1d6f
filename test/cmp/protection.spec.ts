// The other ways to protect a message, and the revocation passphrase.
import { createHmac, pbkdf2Sync, randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { CrmfControl } from '#pki/crmf/crmf.js';
import { generateDhKey } from '#pki/crypto/key-agreement.js';
import { createSigner } from '#pki/crypto/signature.js';
import { readCertificate } from '#pki/x509/certificate.js';
import { keyUsage } from '#pki/x509/extension-builder.js';
import { certDetails, cmpClient } from '../support/cmp-client.js';
import {
  caProtEncCert,
  dhBasedMac,
  encryptedValue,
  envelope,
  gatewayCertificate,
  newEcKey,
  spki,
} from '../support/cmp-crypto.js';
import {
  certReqMsg,
  certStatus,
  cmpMessage,
  IMPLICIT_CONFIRM,
  ir,
  newSigner,
  passwordMac,
  readAnswer,
  request,
  typeAndValue,
} from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway({ ENROLLGATE_CMP_SIGN_ERRORS: 'true' });
const { work } = gateway;
const { send, statusOf, certConf, pollReq, rr, enroll, requestOf } = cmpClient(gateway);

describe('PBMAC1', () => {
  function pbmac1(secret: string, keyLength = 32) {
    const [salt, hmacSha256] = [randomBytes(16), typeAndValue('1.2.840.113549.2.9', der.NULL)];
    const derivation = der.sequence(
      der.octetString(salt),
      der.integer(100),
      der.integer(keyLength),
      hmacSha256,
    );
    const key = pbkdf2Sync(secret, salt, 100, keyLength, 'sha256');
    return {
      algorithmDer: typeAndValue(
        '1.2.840.113549.1.5.14',
        der.sequence(typeAndValue('1.2.840.113549.1.5.12', derivation), hmacSha256),
      ),
      sign: async (data: Buffer) => createHmac('sha256', key).update(data).digest(),
    };
  }

  it('protects request and answer, but not with a wrong secret or a key short enough to guess', async () => {
    const token = await gateway.token();
    expect((await send(ir({ token, signer: pbmac1('guess') }))).failures).toEqual(['badMessageCheck']);
    expect((await send(ir({ token, signer: pbmac1(token.secret, 1) }))).failures).toEqual(['badAlg']);
    const signer = pbmac1(token.secret);
    const { status, envelope } = await send(ir({ token, signer }));
    expect([status, envelope.protection]).toEqual([0, await signer.sign(envelope.protectedPart)]);
  });
});

describe('DHBasedMac', () => {
  it.each([
    ['dh', generateDhKey],
    ['ecdh', newEcKey],
  ] as const)(
    'authenticates the holder of a %s certificate, and protects the answer',
    async (type, newKey) => {
      const key = newKey();
      const peer = await gatewayCertificate(gateway, 'legacy', type);
      const { certificate } = await send(
        ir(
          { token: await gateway.token({ profile: 'legacy', ra: [] }), generalInfo: [IMPLICIT_CONFIRM] },
          {
            subject: `CN=${type}`,
            publicKey: spki(key),
            extensions: [keyUsage(['keyAgreement'])],
            proof: () => der.implicit(0, der.NULL),
          },
        ),
      );
      const sender = `CN=${type}`;
      expect(
        (await rr({ sender, signer: dhBasedMac(newKey(), peer) }, certDetails(certificate))).failures,
      ).toEqual(['badMessageCheck']);
      const signer = dhBasedMac(key, peer);
      const { header, envelope } = await rr({ sender, signer }, certDetails(certificate));
      expect([header.sender.name.der, envelope.protection]).toEqual([
        peer.subject.der,
        await signer.sign(envelope.protectedPart),
      ]);
      expect(await statusOf(certificate)).toBe('revoked');
    },
  );

  it('is not taken from a certificate that may only sign', async () => {
    const { key, certificate, signed } = await enroll('CN=signer');
    const signer = dhBasedMac(key, await gatewayCertificate(gateway, 'default', 'ecdh'));
    expect((await rr({ ...signed, signer }, certDetails(certificate))).failures).toEqual(['badMessageCheck']);
  });
});

describe('a message signed only by the key that it asks to certify', () => {
  it.each(['no', 'a self-signed'])(
    'is anonymous with %s certificate, and only that key goes on',
    async (kind) => {
      const key = newEcKey();
      const signer = createSigner(key);
      const name = `self-${kind.length}`;
      const certificate = work.fresh();
      const keyFile = work.write(key.export({ type: 'pkcs8', format: 'pem' }));
      await work.openssl(
        'req',
        '-x509',
        '-key',
        keyFile,
        '-subj',
        `/CN=${name}`,
        '-outform',
        'DER',
        '-out',
        certificate,
      );
      const options = {
        signer,
        sender: `CN=${name}`,
        extraCerts: kind === 'no' ? [] : [work.read(certificate)],
      };
      expect((await send(ir(options, { subject: 'CN=another-key' }))).type).toBe('error');
      const { status, next } = await send(ir(options, { signer, subject: `CN=${name}` }));
      const stored = await requestOf(`CN=${name}`);
      expect([status, stored.requester]).toEqual([3, 'anonymous']);
      await gateway.approve(stored.id);
      for (const other of [{}, { signer: newSigner() }])
        expect((await pollReq({ ...other, ...next }, 0)).type).toBe('error');
      const issued = await pollReq({ ...options, ...next }, 0);
      await certConf({ ...options, ...issued.next }, certStatus(issued.certificate.der));
      expect(await statusOf(issued.certificate)).toBe('active');
    },
  );

  it('is not anonymous where that key has a revoked certificate from here', async () => {
    const { certificate, signed } = await enroll('CN=revoked');
    await rr(signed, certDetails(certificate));
    expect((await send(request('kur', signed, { subject: null, signer: signed.signer }))).failures).toContain(
      'certRevoked',
    );
  });
});

describe('CRMF without a CMP message around it', () => {
  const bare = async (options) => der.sequence(await certReqMsg(options));
  const secret = (type: string, text: string) => ({ controls: [typeAndValue(type, der.utf8String(text))] });

  it.each(['regToken', 'authenticator'])(
    'gets a signed cp with an active certificate for its %s',
    async (control) => {
      const message = await bare({ id: 7, ...secret(CrmfControl[control], (await gateway.token()).secret) });
      const answer = await send(message, '/enroll');
      expect(answer).toMatchObject({ type: 'cp', isMaced: false, responses: [{ id: 7, status: 0 }] });
      expect(await statusOf(answer.certificate)).toBe('active');
      expect((await send(message)).certificate.serial).toBe(answer.certificate.serial);
      expect((await send(bare(secret(CrmfControl[control], 'guess')))).failures).toEqual(['badMessageCheck']);
    },
  );

  it('waits without a secret, and cannot put off its proof', async () => {
    const message = await bare({ subject: 'CN=bare' });
    expect((await send(message)).status).toBe(3);
    await gateway.approve((await requestOf('CN=bare')).id);
    expect(await statusOf((await send(message)).certificate)).toBe('active');
    expect(
      (await send(bare({ proof: () => der.explicit(3, der.implicit(1, der.integer(0))) }))).failures,
    ).toEqual(['badPOP']);
  });
});

describe('the revocation passphrase', () => {
  const OID = '1.3.6.1.5.5.7.4.12';
  const info = async (text: string | Buffer) =>
    typeAndValue(OID, encryptedValue(Buffer.from(text), await caProtEncCert(gateway)));
  const genm = async (options, text) => cmpMessage('genm', der.sequence(await info(text)), options);
  const revoke = (certificate, text: string | Buffer) =>
    rr({ signer: passwordMac(text) }, certDetails(certificate));
  const acknowledgement = { type: OID, value: undefined };

  it('comes in the header of the request or its confirmation, and is acknowledged', async () => {
    const token = await gateway.token({ uses: 2 });
    const first = await send(ir({ token, generalInfo: [await info('first passphrase')] }));
    expect(first.header.generalInfo).toContainEqual(acknowledgement);
    const second = await send(ir({ token }));
    const confirmed = await certConf(
      { token, ...second.next, generalInfo: [await info('second passphrase')] },
      certStatus(second.certificate.der),
    );
    expect(confirmed.header.generalInfo).toEqual([acknowledgement]);
    const late = await certConf(
      { token, ...second.next, generalInfo: [await info('late passphrase')] },
      certStatus(second.certificate.der),
    );
    expect(late.failures).toEqual(['notAuthorized']);

    expect((await revoke(second.certificate, 'first passphrase')).failures).toEqual(['badMessageCheck']);
    expect(await revoke(first.certificate, 'first passphrase')).toMatchObject({ status: 0, isMaced: true });
    expect((await revoke(second.certificate, 'second passphrase')).status).toBe(0);
  });

  it("comes in a holder's genm, where a replay does not bring back an old one", async () => {
    const { certificate, signed } = await enroll('CN=passphrase');
    const old = await genm(signed, 'the old passphrase');
    expect((await send(old)).content.bytes).toEqual(der.sequence(typeAndValue(OID)));
    const enveloped = await envelope(work, Buffer.from('the new passphrase'), await caProtEncCert(gateway));
    await send(
      cmpMessage('genm', der.sequence(typeAndValue(OID, der.implicit(0, enveloped))), { pvno: 3, ...signed }),
    );
    await send(old);
    expect((await revoke(certificate, 'the old passphrase')).failures).toEqual(['badMessageCheck']);
    expect((await revoke(certificate, 'the new passphrase')).status).toBe(0);
    expect(JSON.stringify(await gateway.sql('SELECT details FROM audit'))).not.toContain('new passphrase');
  });

  it('is set by a token only for its one certificate to come', async () => {
    const token = await gateway.token();
    await send(genm({ token }, 'ahead of time'));
    const { certificate } = await send(ir({ token, generalInfo: [IMPLICIT_CONFIRM] }));
    for (const options of [{ token }, { token: await gateway.token({ uses: 2 }) }, {}])
      expect((await send(genm(options, 'not allowed'))).failures).toEqual(['notAuthorized']);
    expect((await revoke(certificate, 'ahead of time')).status).toBe(0);
  });

  it('is acknowledged alike where it is too short or no text, and then revokes nothing', async () => {
    const { certificate, signed } = await enroll('CN=short');
    const good = await send(genm(signed, 'long enough'));
    for (const bad of ['short', Buffer.alloc(20, 0xff)]) {
      expect((await send(genm(signed, bad))).content.bytes).toEqual(good.content.bytes);
      for (const tried of [bad, 'long enough'])
        expect((await revoke(certificate, tried)).failures).toEqual(['badMessageCheck']);
    }
  });
});

describe('answers', () => {
  it('that are errors are signed under cmp.signErrors, even to a MAC', async () => {
    const { body } = await gateway.post(
      '/cmp',
      await cmpMessage('ir', der.sequence(), { token: await gateway.token() }),
    );
    expect(readAnswer(body)).toMatchObject({ type: 'error', isMaced: false });
  });

  it('have the root in extraCerts only where the profile says so', async () => {
    await gateway.profile({ name: 'base-stations', messages: { includeRoot: true } });
    const root = (await gateway.request('/ca/default.crt')).body;
    const hasRoot = async (profile: string) => {
      const { envelope } = await send(
        request('kur', (await enroll('CN=enodeb', { profile })).signed, { subject: null }),
      );
      return envelope.extraCerts.some((node) => readCertificate(node).der.equals(root));
    };
    expect([await hasRoot('default'), await hasRoot('base-stations')]).toEqual([false, true]);
  });
});
