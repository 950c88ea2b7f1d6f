import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Dispatcher } from '#dispatch/dispatcher.js';
import { encodeFrame, readFrame } from '#dispatch/tcp/frames.js';
import { buildFullRequest, buildSimpleRequest } from '#modules/protocols/cmc/format/request-builder.js';
import { encodeStatus, readStatus } from '#modules/protocols/cmc/format/status.js';
import { unwrapRequest } from '#modules/protocols/cmc/format/wrappings.js';
import { encodeCertReqMessages } from '#modules/protocols/cmp/client/requests.js';
import { encodeSignedMessage } from '#modules/protocols/pem/format/message-builder.js';
import { verifiedText } from '#modules/protocols/pem/verification.js';
import { Splitter } from '#modules/transports/socket/splitter.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { readCertReqMsg } from '#pki/crmf/crmf.js';
import { createSigner } from '#pki/crypto/signature.js';
import { armor } from '#pki/files/armor.js';
import { readInput } from '#pki/files/input.js';
import { buildCertificate } from '#pki/x509/certificate-builder.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { buildCrl, encodeCrlEntry } from '#pki/x509/crl-builder.js';
import { decodeCrl } from '#pki/x509/crl.js';
import { parseName } from '#pki/x509/name-parser.js';
import { formatName } from '#pki/x509/name.js';
import { CmcClient, fullRequest, nonce, tcr, newKey } from '../support/cmc-messages.js';
import { certReqMsg, cmpMessage, ir, newSigner } from '../support/cmp-messages.js';
import { pemRequest, readSignedMessage, registerKey } from '../support/pem-messages.js';
import { useGateway } from '../support/test-gateway.js';

fc.configureGlobal({ seed: 2797, numRuns: 100 });

const signer = newSigner();
const { publicKey } = signer;
const bytes = fc.uint8Array({ maxLength: 300 }).map((array) => Buffer.from(array));
const words = fc.string({ unit: 'grapheme', minLength: 1, maxLength: 12 });
const inHex = (text: string) => Buffer.from(text).toString('hex').replace(/../g, '\\$&');
const name = fc
  .array(fc.tuple(fc.constantFrom('CN', 'O', 'OU', 'L'), words), { minLength: 1, maxLength: 4 })
  .map((parts) => parseName(parts.map(([type, value]) => `${type}=${inHex(value)}`).join(',')));
const time = fc.integer({ min: -(2 ** 29), max: 2 ** 37 }).map((seconds) => new Date(seconds * 1000));
const serial = fc.bigInt({ min: 1n, max: 2n ** 159n - 1n });
const extensions = fc.uniqueArray(
  fc.record({ id: fc.nat().map((arc) => `1.2.3.${arc}`), critical: fc.boolean(), value: bytes }),
  {
    selector: ({ id }) => id,
    maxLength: 3,
  },
);
const holds = (...args: Parameters<typeof fc.asyncProperty>) => fc.assert(fc.asyncProperty(...args));

describe('what is encoded decodes the same', () => {
  it('a name, by way of its text', () =>
    holds(name, async (given) => void expect(parseName(formatName(given))).toEqual(given)));

  it('a certificate', () =>
    holds(
      fc.record({ subject: name, notBefore: time, notAfter: time, extensions }),
      serial,
      name,
      async (content, number, issuer) => {
        const encoded = await buildCertificate({ ...content, version: 3, publicKey }, number, issuer, signer);
        expect(decodeCertificate(encoded)).toMatchObject({ ...content, serial: number, issuer });
      },
    ));

  it('a CRL', () => {
    const entry = fc.record({
      serial,
      revokedAt: time,
      invalidityDate: time,
      reason: fc.constantFrom('keyCompromise', 'certificateHold', 'unspecified'),
    });
    return holds(
      fc.record({ issuer: name, thisUpdate: time, nextUpdate: time }),
      fc.array(entry),
      async (content, entries) => {
        const encoded = await buildCrl(
          { ...content, entries: entries.map(encodeCrlEntry), extensions: [] },
          signer,
        );
        expect(decodeCrl(encoded)).toMatchObject({ ...content, entries });
      },
    );
  });

  it('a CRMF template', () =>
    holds(fc.record({ subject: name, notBefore: time, notAfter: time, extensions }), async (template) => {
      const encoded = await encodeCertReqMessages({
        ...template,
        type: 'ir',
        publicKey,
        possession: 'raVerified',
      });
      expect(readCertReqMsg(Asn1.parse(encoded, 'messages').children[0]).template).toMatchObject(template);
    }));

  it('a CMC request, and a CMC status', async () => {
    await holds(name, bytes, async (subject, senderNonce) => {
      const encoded = await buildFullRequest({ subject, names: [], signer }, senderNonce);
      const { body } = unwrapRequest(Asn1.parse(encoded, 'request'), {
        limits: { asn1Depth: 64, wrappingLayers: 1 },
      });
      expect([body.requests[0].pkcs10.subject, body.controls[0].values[0].content]).toEqual([
        subject,
        senderNonce,
      ]);
    });
    const parts = fc.array(fc.array(fc.nat(), { minLength: 1 }), { minLength: 1 });
    const status = fc.record({
      status: fc.constantFrom('pending', 'partial'),
      parts,
      text: words,
      pending: fc.record({ token: bytes, time }),
    });
    await holds(
      status,
      async (given) => void expect(readStatus(Asn1.parse(encodeStatus(given, 2), 'status'))).toEqual(given),
    );
  });

  it('the text of a privacy-enhanced message', () => {
    const lines = fc.array(
      fc.oneof(fc.string(), fc.constantFrom('-', '- -', '-----END PRIVACY-ENHANCED MESSAGE-----', '> a', '')),
      { minLength: 1 },
    );
    return holds(lines, fc.constantFrom('4,MIC-ONLY', '4,MIC-CLEAR'), async (given, processType) => {
      const message = readSignedMessage(
        await pemRequest('CN=a', { processType, text: [...given, 'end'].join('\n') }),
      );
      expect(String(verifiedText(message))).toBe([...given, 'end', ''].join('\r\n'));
    });
  });

  it('a message, however it is saved', () =>
    holds(
      bytes,
      fc.constantFrom('utf8', 'utf16le'),
      fc.constantFrom('\n', '\r\n', '\r'),
      words,
      async (content, encoding, lineEnd, prose) => {
        const message = der.sequence(der.integer(1), der.octetString(content));
        const text = `\ufeff${prose}\n${armor('ANYTHING', message)}`.replace(/\n/g, lineEnd);
        expect(readInput(Buffer.from(text, encoding))).toEqual({ kind: 'ber', bytes: message });
      },
    ));

  it('frames, wherever the stream is cut', () => {
    const framing = fc.oneof(
      fc.constant({ version: undefined, closes: false }),
      fc.record({ version: fc.constant(10), closes: fc.boolean() }),
    );
    return holds(
      fc.array(fc.tuple(framing, fc.nat(6), bytes)),
      fc.integer({ min: 1, max: 50 }),
      async (frames, size) => {
        const stream = Buffer.concat(frames.map((frame) => encodeFrame(...frame)));
        const [splitter, read] = [new Splitter(1000), []];
        for (let at = 0; at < stream.length; at += size) {
          splitter.push(stream.subarray(at, at + size));
          for (let piece = splitter.next(); piece; piece = splitter.next()) read.push(readFrame(piece.bytes));
        }
        expect(read).toEqual(frames.map(([given, type, value]) => ({ ...given, type, value })));
      },
    );
  });
});

describe('no changed byte in a protected part yields a certificate', () => {
  const gateway = useGateway({ ENROLLGATE_LIMITS_FAILED_AUTHENTICATIONS: '100000' });
  const parse = (message: Buffer) => Asn1.parse(message, 'message');
  const subject = parseName('CN=device');
  const order = async () => {
    const { ref: reference, secret } = await gateway.token();
    return { subject, names: [], signer, reference, secret };
  };
  const holder = () => new CmcClient(gateway).holder();

  /** A message, the parts of it that are protected, and how it is sent once they are changed. */
  type Case = [message: Buffer, protectedParts: Buffer[], wrap?: (message: Buffer) => Buffer];
  const ofCmp = (message: Buffer): Case => [
    message,
    parse(message)
      .children.slice(0, 2)
      .map((part) => part.bytes),
  ];
  const ofCmc = (message: Buffer): Case => {
    const { children } = parse(message).children[1].children[0];
    const [, , , attributes, , signature] = children.at(-1).children[0].children;
    return [message, [children[2].children[1].children[0].content, attributes.content, signature.content]];
  };

  it.each<[string, () => Promise<Case>]>([
    ['CMP under a MAC', async () => ofCmp(await ir({ token: await gateway.token() }))],
    [
      'CMP under a signature',
      async () => {
        const { key, certificate } = await holder();
        const signing = { signer: createSigner(key), sender: 'CN=device', extraCerts: [certificate.der] };
        return ofCmp(await cmpMessage('kur', der.sequence(await certReqMsg()), signing));
      },
    ],
    [
      'CMC with an identity proof',
      async () => ofCmc(await buildFullRequest(await order(), Buffer.from('nonce'))),
    ],
    [
      'CMC under a certificate',
      async () =>
        ofCmc(await fullRequest({ controls: [nonce()], requests: [await tcr(1, newKey())] }, await holder())),
    ],
    [
      'PKCS#10',
      async () => {
        const message = await buildSimpleRequest(await order());
        return [message, [parse(message).children[0].bytes, parse(message).children[2].bits('signature')]];
      },
    ],
    [
      'PEM',
      async () => {
        await registerKey(gateway, 'CN=device');
        const { originator, readings, ...rest } = readSignedMessage(await pemRequest('CN=device'));
        const end = originator.der.length;
        const wrap = (joined: Buffer) =>
          encodeSignedMessage({
            ...rest,
            certificates: [joined.subarray(0, end)],
            text: joined.subarray(end),
          });
        return [
          Buffer.concat([originator.der, readings[0]]),
          [originator.signedBytes, originator.signature, readings[0]],
          wrap,
        ];
      },
    ],
  ])('%s', async (_, build) => {
    const [message, parts, wrap = (same: Buffer) => same] = await build();
    const send = (sent: Buffer) =>
      gateway
        .get(Dispatcher)
        .dispatch(wrap(sent), { exchangeId: randomUUID(), transport: 'http', peer: 'test' });
    const stored = () => gateway.sql(`SELECT id FROM requests WHERE status <> 'refused' ORDER BY id`);
    const before = await stored();
    const places = parts.flatMap((part) => Array.from(part, (_byte, index) => message.indexOf(part) + index));
    const masks = fc.sample(fc.integer({ min: 1, max: 255 }), places.length);
    for (let start = 0; start < places.length; start += 100) {
      const changed = places
        .slice(start, start + 100)
        .map((place, index) =>
          Buffer.from(message).fill(message[place] ^ masks[start + index], place, place + 1),
        );
      expect(new Set((await Promise.all(changed.map(send))).map(({ status }) => status))).toEqual(
        new Set(['refused']),
      );
    }
    expect(await stored()).toEqual(before);
    expect((await send(message)).status).toBe('done');
  });
});
