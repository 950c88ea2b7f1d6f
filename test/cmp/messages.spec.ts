// Refusals of single messages, and the quirks of real clients.
import { createPrivateKey, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { createSigner } from '#pki/crypto/signature.js';
import { readCertificate } from '#pki/x509/certificate.js';
import { keyUsagesIn, subjectKeyIdentifierIn } from '#pki/x509/extensions.js';
import { formatName } from '#pki/x509/name.js';
import {
  certReqMsg,
  cmpMessage,
  generalName,
  ir,
  newSigner,
  passwordMac,
  readAnswer,
  sendCmp,
} from '../support/cmp-messages.js';
import { OpenSslCmp } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const send = (message, path?) => sendCmp(gateway, message, path);

async function holder() {
  const { key, x509 } = await new OpenSslCmp(gateway).enroll('holder');
  return {
    sender: 'CN=holder',
    signer: createSigner(createPrivateKey(gateway.work.read(key))),
    extraCerts: [x509.raw],
  };
}

describe('refusals', () => {
  const ids = { transactionId: randomBytes(16), senderNonce: randomBytes(16) };
  const echoed = { transactionId: ids.transactionId, recipNonce: ids.senderNonce };

  it.each([
    ['has the wrong fields', der.sequence(der.NULL)],
    ['is not ASN.1', Buffer.from('3005020a01', 'hex')],
  ])('echo id and nonce under the MAC where the body %s', async (_, body) => {
    const answer = await send(cmpMessage('ir', body, { token: await gateway.token(), ...ids }));
    expect(answer).toMatchObject({
      type: 'error',
      failures: ['badDataFormat'],
      isMaced: true,
      header: echoed,
    });
  });

  it('echo id and nonce where the message is cut short', async () => {
    const answer = await send((await ir({ token: await gateway.token(), ...ids })).subarray(0, -60));
    expect(answer).toMatchObject({
      failures: ['badDataFormat'],
      text: 'The message is cut short.',
      isMaced: false,
      header: echoed,
    });
  });

  it('of a failed MAC are signed, by a certificate that clients can find and accept', async () => {
    const { isMaced, header, envelope } = await send(
      ir({ token: { ...(await gateway.token()), secret: 'guess' } }),
    );
    const signer = readCertificate(envelope.extraCerts[0]);
    expect(isMaced).toBe(false);
    expect(keyUsagesIn(signer.extensions)).toContain('digitalSignature');
    expect(header.sender.name.der).toEqual(signer.subject.der);
    expect(header.senderKid).toEqual(subjectKeyIdentifierIn(signer.extensions));
  });

  it('of an unknown version name the nearest that is supported', async () => {
    const answer = await send(ir({ token: await gateway.token(), pvno: 9 }));
    expect(answer).toMatchObject({
      failures: ['unsupportedVersion'],
      text: expect.stringContaining(`Use version ${answer.header.pvno}`),
    });
  });

  it.each([
    ['nothing', Buffer.of(), 'The message is empty.'],
    ['prose', Buffer.from('Please send a certificate.'), 'neither DER, PEM nor base64'],
  ])('of %s are CMP messages too', async (_, bytes, sentence) => {
    expect(await send(bytes)).toMatchObject({
      failures: ['badDataFormat'],
      text: expect.stringContaining(sentence),
    });
  });

  it('meet a proof made with another key', async () => {
    expect(
      (await send(ir({ token: await gateway.token() }, { publicKey: newSigner().publicKey.der }))).failures,
    ).toEqual(['badPOP']);
    expect((await send(ir({}, { publicKey: newSigner().publicKey.der }))).failures).toEqual(['badPOP']);
  });

  it("meet a signature that is not the enclosed certificate's", async () => {
    expect(
      (await send(ir({ ...(await holder()), signer: newSigner() }, { subject: 'CN=holder' }))).failures,
    ).toEqual(['badMessageCheck']);
  });

  it('meet a response sent as a request', async () => {
    expect(
      (await send(cmpMessage('ip', der.sequence(der.sequence()), { token: await gateway.token() }))).failures,
    ).toEqual(['badRequest']);
  });
});

describe('quirks of real clients', () => {
  const withInput = (authInfo, asSequence: boolean) => async (_, signer) => {
    const input = der.sequence(await authInfo(signer), signer.publicKey.der);
    const signature = await signer.sign(asSequence ? input : der.implicit(0, input));
    return der.implicit(
      1,
      der.sequence(der.implicit(0, input), signer.algorithmDer, der.bitString(signature)),
    );
  };
  const publicKeyMac = (secret: string) => async (signer) => {
    const mac = passwordMac(secret);
    return der.sequence(mac.algorithmDer, der.bitString(await mac.sign(signer.publicKey.der)));
  };

  it.each([true, false])(
    "poposkInput with publicKeyMAC and no subject gets the token's (signed as SEQUENCE: %s)",
    async (asSequence) => {
      const token = await gateway.token({ subject: 'CN=from-token' });
      const { certificate } = await send(
        ir({ token }, { subject: null, proof: withInput(publicKeyMac(token.secret), asSequence) }),
      );
      expect(formatName(certificate.subject)).toBe('CN=from-token');
    },
  );

  it('poposkInput counts only where it ties the key to the sender', async () => {
    const token = await gateway.token({ uses: 5 });
    const namedSender = (name: string) => withInput(() => der.explicit(0, generalName(name)), true);
    expect((await send(ir({ token, sender: 'CN=me' }, { proof: namedSender('CN=me') }))).status).toBe(0);
    expect((await send(ir({ token, sender: 'CN=me' }, { proof: namedSender('CN=other') }))).failures).toEqual(
      ['badPOP'],
    );
    expect((await send(ir({ token }, { proof: withInput(publicKeyMac('guess'), true) }))).failures).toEqual([
      'badPOP',
    ]);
    expect((await send(ir({ sender: 'CN=me' }, { proof: namedSender('CN=me') }))).failures).toEqual([
      'badPOP',
    ]);
  });

  it('short ids, certReqId 355, a recipNonce in the first message and a time with an offset', async () => {
    const messageTime = der.element(0x18, [Buffer.from('20240216102206+0100')]);
    const header = {
      transactionId: randomBytes(4),
      senderNonce: randomBytes(4),
      recipNonce: randomBytes(16),
      messageTime,
    };
    expect(
      (await send(ir({ token: await gateway.token(), ...header }, { id: 355 }))).responses,
    ).toMatchObject([{ id: 355, status: 0 }]);
  });

  it('an explicitly tagged signature, and raVerified as A0 02 05 00', async () => {
    const explicit = async (request, signer) =>
      der.explicit(1, der.sequence(signer.algorithmDer, der.bitString(await signer.sign(request))));
    expect((await send(ir({ token: await gateway.token() }, { proof: explicit }))).status).toBe(0);
    expect(
      (
        await send(
          ir({ token: await gateway.token({ ra: [] }) }, { proof: () => Buffer.from('a0020500', 'hex') }),
        )
      ).status,
    ).toBe(0);
  });

  it("a MAC without senderKID, whose reference is the sender's common name", async () => {
    const token = await gateway.token();
    expect((await send(ir({ token, senderKid: null, sender: `CN=${token.ref},O=Example` }))).status).toBe(0);
  });

  it('a binary senderKID, whose token has the reference in hex', async () => {
    const token = await gateway.token({ reference: '6ff28600' });
    expect((await send(ir({ token, senderKid: Buffer.from(token.ref, 'hex') }))).status).toBe(0);
  });

  it('262,144 iterations', async () => {
    expect((await send(ir({ token: await gateway.token(), iterations: 262_144 }))).status).toBe(0);
  });

  it("a kur without oldCertId, with the signer's certificate second or missing", async () => {
    const options = await holder();
    const ca = (await gateway.request('/ca/default.crt')).body;
    for (const extraCerts of [[ca, ...options.extraCerts], []]) {
      const answer = await send(
        cmpMessage('kur', der.sequence(await certReqMsg({ subject: null })), { ...options, extraCerts }),
      );
      expect([answer.type, formatName(answer.certificate.subject)]).toEqual(['kup', 'CN=holder']);
    }
  });

  it('a regToken in an unprotected request, which must be right', async () => {
    const regToken = (secret: string) => ({
      controls: [der.sequence(der.oid('1.3.6.1.5.5.7.5.1.1'), der.utf8String(secret))],
    });
    expect((await send(ir({}, regToken((await gateway.token()).secret)))).status).toBe(0);
    expect((await send(ir({}, regToken('guess')))).failures).toEqual(['badMessageCheck']);
  });

  it.each(['', 'Content-Type: nonsense\r\n'])(
    'HTTP/1.0 with %j and a half-closed connection',
    async (header) => {
      const message = await ir({ token: await gateway.token() });
      const socket = connect({
        port: Number(new URL(gateway.url).port),
        host: '127.0.0.1',
        allowHalfOpen: true,
      });
      await once(socket, 'connect');
      socket.end(
        Buffer.concat([
          Buffer.from(`POST /pkix/ HTTP/1.0\r\n${header}Content-Length: ${message.length}\r\n\r\n`),
          message,
        ]),
      );
      const response = await buffer(socket);
      expect(readAnswer(response.subarray(response.indexOf('\r\n\r\n') + 4)).status).toBe(0);
    },
  );
});

it('repeats a certReqId that is beyond a safe integer', async () => {
  const id = -(2n ** 63n) + 1n;
  const answer = await sendCmp(gateway, ir({ token: await gateway.token() }, { id }));
  expect(answer.status).toBe(0);
  expect(answer.bytes.includes(der.integer(id))).toBe(true);
});
