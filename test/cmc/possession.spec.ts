import { createHmac, createPrivateKey, generateKeyPairSync, type KeyObject } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import * as der from '#pki/asn1/der.js';
import { ContentType } from '#pki/cms/content-info.js';
import { buildEnvelopedData } from '#pki/cms/enveloped-data.js';
import { encodeIssuerAndSerial } from '#pki/cms/identifier.js';
import { CrmfControl, encodeCertId } from '#pki/crmf/crmf.js';
import { encodeEncryptedValue } from '#pki/crmf/encryption.js';
import { CIPHERS, generateCipherKey } from '#pki/crypto/cipher.js';
import { digest } from '#pki/crypto/digest.js';
import { generateDhKey, generateKeyFor, sharedSecret } from '#pki/crypto/key-agreement.js';
import { exportPrivateKey } from '#pki/crypto/key-generation.js';
import { keyUsage, subjectKeyIdentifier } from '#pki/x509/extension-builder.js';
import { keyUsagesIn } from '#pki/x509/extensions.js';
import {
  CmcClient,
  crm,
  fullRequest,
  identityProof,
  ids,
  newKey,
  nonce,
  noSignature,
  pkcs10,
  tcr,
  type ControlEntry,
  type Signatory,
} from '../support/cmc-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const cmc = new CmcClient(gateway);
const { work } = gateway;
const rsaKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;

const subsequentMessage = (method: number) => der.explicit(2, der.implicit(1, der.integer(method)));
const withToken = (token: { ref: string; secret: string }, request: Buffer, ...controls: ControlEntry[]) =>
  cmc.send(fullRequest({ controls: [...identityProof(token, [request]), ...controls], requests: [request] }));
const signedBy = (signatory: Signatory, request: Buffer, ...controls: ControlEntry[]) =>
  cmc.send(fullRequest({ controls: [nonce(), ...controls], requests: [request] }, signatory));

/** Has OpenSSL decrypt the challenge, checks its witness, and makes the decryptedPOP. */
async function solve(
  answer: Awaited<ReturnType<typeof cmc.send>>,
  key: KeyObject,
  hash: 'sha1' | 'sha256',
): Promise<ControlEntry> {
  expect(answer.verdicts, answer.text).toEqual(['1 failed popRequired']);
  const [request, envelope, algorithm, , witness] = answer.values('encryptedPOP')[0].children;
  const [keyPath, out] = [work.write(key.export({ type: 'pkcs8', format: 'pem' })), work.fresh()];
  await work.openssl(
    'cms',
    '-decrypt',
    '-binary',
    '-inform',
    'DER',
    '-in',
    work.write(envelope.bytes),
    '-inkey',
    keyPath,
    '-out',
    out,
  );
  expect(digest(hash, work.read(out))).toEqual(witness.content);
  const proof = createHmac(hash, work.read(out)).update(request.bytes).digest();
  return ['decryptedPOP', der.sequence(der.integer(1), algorithm.bytes, der.octetString(proof))];
}

describe('a key that cannot sign', () => {
  it.each([
    [
      'RSA in PKCS#10 with no signature',
      rsaKey,
      () => tcr(1, rsaKey, { prove: noSignature }),
      'keyEncipherment',
    ],
    [
      'RSA in CRMF with no proof',
      rsaKey,
      () =>
        crm(1, rsaKey, {
          proof: false,
          extensions: [keyUsage(['keyEncipherment']), subjectKeyIdentifier(Buffer.of(1, 2))],
        }),
      'keyEncipherment',
    ],
    [
      'ECDH in CRMF that asks for a challenge',
      newKey(),
      (key: KeyObject) => crm(1, key, { proof: subsequentMessage(1) }),
      'keyAgreement',
    ],
  ])("answers a challenge for a holder's second certificate: %s", async (_, key, build, usage) => {
    const holder = await cmc.holder();
    const request = await build(key);
    const challenge = await signedBy(holder, request);
    expect(challenge.certificateFor(key)).toBeUndefined();
    const answer = await signedBy(holder, request, await solve(challenge, key, 'sha256'));
    expect(answer.verdicts).toEqual(['1 success']);
    expect(keyUsagesIn(answer.certificateFor(key)!.extensions)).toEqual([usage]);
  });

  it("gets RFC 2797's algorithms for DH, takes one use of its token, and nothing for a wrong answer", async () => {
    const token = await gateway.token({ profile: 'legacy' });
    const key = generateDhKey();
    const request = await tcr(1, key, { prove: noSignature });
    const challenge = await withToken(token, request);
    expect(challenge.bytes.includes(der.oid(CIPHERS.tripleDes.oid))).toBe(true);
    const right = await solve(challenge, key, 'sha1');
    const wrong = Buffer.from(right[1]).fill(0, right[1].length - 20);
    expect((await withToken(token, request, ['decryptedPOP', wrong])).verdicts).toEqual([
      '1 failed popFailed',
    ]);
    expect((await withToken(await gateway.token({ profile: 'legacy' }), request, right)).verdicts).toEqual([
      '1 failed popFailed',
    ]);
    expect((await withToken(token, request, right)).verdicts).toEqual(['1 success']);
  });

  it('still waits for approval when it has proven nothing but possession', async () => {
    const key = newKey();
    const requests = [await tcr(1, key, { prove: noSignature })];
    const proof = await solve(await cmc.send(fullRequest({ requests })), key, 'sha1');
    expect((await cmc.send(fullRequest({ controls: [proof], requests }))).verdicts).toEqual(['1 pending']);
  });

  it('comes at most twice as a DH key in a message that proves no identity', async () => {
    const key = generateDhKey();
    const requests = await Promise.all([1, 2, 3].map((id) => tcr(id, key, { prove: noSignature })));
    expect((await cmc.send(fullRequest({ requests }))).text).toContain('at most 2 Diffie-Hellman keys');
    expect((await cmc.send(fullRequest({ requests: requests.slice(1) }))).verdicts).toHaveLength(2);
  });

  it('can give the challenge up', async () => {
    const [holder, key] = [await cmc.holder(), newKey()];
    const transaction: ControlEntry = ['transactionId', der.integer(1)];
    const request = await tcr(1, key, { prove: noSignature });
    const proof = await solve(await signedBy(holder, request, transaction), key, 'sha256');
    const controls: ControlEntry[] = [
      transaction,
      ['statusInfo', der.sequence(der.integer(2), ids(1), der.integer(9)), 5],
    ];
    expect((await cmc.send(fullRequest({ controls }, await cmc.holder()))).verdicts).toEqual([
      '5 failed badRequest',
    ]);
    expect((await cmc.send(fullRequest({ controls }, holder))).verdicts).toEqual(['5 success']);
    expect((await signedBy(holder, request, proof)).text).toContain('withdrew');
  });

  it('is refused without a proof, with an encrypted certificate as its proof, and in a simple request', async () => {
    const token = await gateway.token();
    expect((await withToken(token, await crm(1, rsaKey, { proof: false }))).verdicts).toEqual([
      '1 failed popRequired',
    ]);
    expect((await withToken(token, await crm(1, rsaKey, { proof: subsequentMessage(0) }))).text).toContain(
      'Ask for a challenge',
    );
    const simple = await cmc.send(pkcs10(rsaKey, { prove: noSignature }));
    expect(simple.verdicts).toEqual(['1 failed popRequired']);
    expect(simple.values('encryptedPOP')).toEqual([]);
  });
});

describe('a static Diffie-Hellman proof', () => {
  it.each([
    ['dh', 'legacy', 3, 'sha1'],
    ['ecdh', 'default', 26, 'sha256'],
  ] as const)("is checked with the gateway's %s key", async (purpose, profile, arc, hash) => {
    const recipient = await cmc.encryptionCertificate(purpose, profile);
    const [key, other] = [generateKeyFor(recipient.publicKey), generateKeyFor(recipient.publicKey)];
    const provenWith = (privateKey: KeyObject) =>
      tcr(1, key, {
        prove(signed) {
          const secret = sharedSecret(privateKey, recipient.publicKey);
          const mac = createHmac(
            hash,
            digest(hash, Buffer.concat([recipient.subject.der, secret, recipient.issuer.der])),
          );
          const value = der.sequence(
            encodeIssuerAndSerial(recipient),
            der.octetString(mac.update(signed).digest()),
          );
          return [encodeAlgorithm(`1.3.6.1.5.5.7.6.${arc}`), value];
        },
      });
    const token = await gateway.token({ profile });
    expect((await withToken(token, await provenWith(other))).verdicts).toEqual(['1 failed popFailed']);
    expect(
      keyUsagesIn((await withToken(token, await provenWith(key))).certificateFor(key)!.extensions),
    ).toEqual(['keyAgreement']);
  });
});

describe('a DSA key', () => {
  it('signs its request and its message under the legacy profile, and not under the default', async () => {
    const [parameters, path] = [work.fresh(), work.fresh()];
    await work.openssl(
      'genpkey',
      '-genparam',
      '-algorithm',
      'DSA',
      '-pkeyopt',
      'dsa_paramgen_bits:1024',
      '-pkeyopt',
      'dsa_paramgen_q_bits:160',
      '-out',
      parameters,
    );
    await work.openssl('genpkey', '-paramfile', parameters, '-out', path);
    const key = createPrivateKey(work.read(path));
    const requests = [await tcr(1, key, { hash: 'sha1' })];
    const send = async (profile: string) =>
      cmc.send(
        fullRequest(
          { controls: identityProof(await gateway.token({ profile }), requests), requests },
          { key, hash: 'sha1' },
        ),
      );
    expect((await send('default')).verdicts).toEqual(['1 failed badAlg']);
    expect((await send('legacy')).x509For(key).publicKey.asymmetricKeyType).toBe('dsa');
  });
});

describe("CRMF's own controls", () => {
  it('archive a key under pkiArchiveOptions where the profile allows it, and never for signing', async () => {
    await gateway.profile({ name: 'archiving', keys: { archive: true } });
    const recipient = await cmc.encryptionCertificate('rsa');
    const envelope = await buildEnvelopedData(ContentType.data, exportPrivateKey(rsaKey), {
      ...recipient,
      identifier: recipient,
    });
    const attributes = { [CrmfControl.pkiArchiveOptions]: der.explicit(0, der.implicit(0, envelope)) };
    const send = async (profile: string, extensions = [keyUsage(['keyEncipherment'])]) =>
      withToken(await gateway.token({ profile }), await crm(1, rsaKey, { attributes, extensions }));
    expect((await send('default')).text).toContain('does not archive');
    expect((await send('archiving', [keyUsage(['digitalSignature'])])).text).toContain('never archived');
    expect(await gateway.sql('SELECT 1 FROM archived_keys')).toHaveLength(0);
    expect((await send('archiving')).verdicts).toEqual(['1 success']);
    expect(await gateway.sql('SELECT 1 FROM archived_keys')).toHaveLength(1);
  });

  it('take the encrypted key as a proof only from a sender who vouches for the names', async () => {
    const key = newKey();
    const { publicKey } = await cmc.encryptionCertificate('rsa');
    const value = encodeEncryptedValue(exportPrivateKey(key), publicKey, {
      cipher: CIPHERS.aes128,
      key: generateCipherKey(CIPHERS.aes128),
    });
    const request = await crm(1, key, { proof: der.explicit(2, der.implicit(0, der.bitString(value))) });
    expect((await cmc.send(fullRequest({ requests: [request] }))).verdicts).toEqual(['1 failed popFailed']);
    expect((await withToken(await gateway.token(), request)).verdicts).toEqual(['1 success']);
  });

  it('keep a certificate that is not to be published from everyone but its holder', async () => {
    const key = newKey();
    const attributes = { [CrmfControl.pkiPublicationInfo]: der.sequence(der.integer(0)) };
    const certificate = (
      await withToken(await gateway.token(), await crm(1, key, { attributes }))
    ).certificateFor(key)!;
    const controls: ControlEntry[] = [['getCert', encodeCertId(certificate), 5]];
    expect((await cmc.send(fullRequest({ controls }))).verdicts).toEqual(['5 failed badCertId']);
    expect(
      (await cmc.send(fullRequest({ controls }, { key, certificate }))).certificateFor(key),
    ).toBeDefined();
  });
});
