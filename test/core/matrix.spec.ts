// Every kind of requester, against every operation, in every protocol that can express the pair.
import { randomUUID, type KeyObject } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import { Tokens } from '#enrollment/credentials/tokens.js';
import { TrustAnchors } from '#modules/ca-operations/trust-anchors.js';
import { keyFingerprint, keyIdentity, publicKeyOf } from '#pki/crypto/public-key.js';
import { Party } from '../ca-operations/foreign-pki.js';
import { CmcClient, newKey } from '../support/cmc-messages.js';
import { newRsaKey } from '../support/pem-messages.js';
import { useGateway } from '../support/test-gateway.js';
import { PROTOCOLS, type Ask, type Credential, type Holder, type Operation } from './matrix-clients.js';

const gateway = useGateway({ ENROLLGATE_LIMITS_FAILED_AUTHENTICATIONS: '100000' });
const cmc = new CmcClient(gateway);
const SUBJECT = 'CN=target';
const profile = 'fleet';
let vendor: Party;

beforeAll(async () => {
  vendor = await Party.root();
  await gateway
    .get(TrustAnchors)
    .add('test', 'vendor', { certificates: [vendor.certificate], crls: [await vendor.crl()] });
  const lenient = { weakAlgorithms: ['md5'], keys: { minimumBits: 1024 } } as const;
  await gateway.profile({ name: profile, ...lenient, external: { trustAnchors: ['vendor'] } });
});

const token = (options = {}) => gateway.token({ profile, subject: SUBJECT, ...options });
const holder = (options = {}) => cmc.holder(SUBJECT, { profile, ...options });
const setStatus = ({ serial }: { serial?: string }, reason) =>
  gateway.get(Certificates).revoke('test', operatorOrigin('test'), { serial }, reason);

async function withStatus(reason: string, signer?: Holder) {
  signer ??= await holder();
  await setStatus(signer, reason);
  return { signer };
}

async function spoiled(sql: string, options = {}) {
  const spoilt = await token(options);
  await gateway.sql(`UPDATE tokens SET ${sql} WHERE reference = $1`, [spoilt.ref]);
  return { token: spoilt };
}

/** `target` is the certificate that the operation is about, and `key` the one to certify. */
type Prove = (target: Holder, key: KeyObject) => Promise<Credential>;

const OPERATIONS: Operation[] = [
  'own name',
  'other name',
  'no proof of the key',
  'CA:TRUE',
  'revoke',
  'release',
];

/** One letter for each operation: done, waits for an operator, or (a dot) refused. */
const REQUESTERS: Record<string, [Prove, string]> = {
  'a token': [async () => ({ token: await token() }), 'D.....'],
  'a wrong secret': [async () => ({ token: { ...(await token()), secret: 'a guess' } }), '......'],
  'a used-up token': [() => spoiled('used = uses'), '......'],
  'an expired token': [() => spoiled(`expires_at = '2000-01-01'`), '......'],
  'a token for another key': [
    async () => ({ token: await token({ keyFingerprint: Buffer.alloc(32) }) }),
    '......',
  ],
  'a registered key': [
    async (_, key) => (
      await token({ keyFingerprint: keyFingerprint(publicKeyOf(key)) }),
      { isRegistered: true }
    ),
    'D.....',
  ],
  'the holder': [async (target) => ({ signer: target }), 'D...D.'],
  'another holder of the same name': [async () => ({ signer: await holder() }), 'D.....'],
  'a revoked holder': [() => withStatus('superseded'), '......'],
  'a holder on hold': [() => withStatus('certificateHold'), '......'],
  'a copy of the certificate without its key': [
    async (target) => ({ signer: { ...target, key: newKey() } }),
    '......',
  ],
  'the revocation secret': [async (target) => ({ revocationSecret: target.token }), '....D.'],
  "another certificate's revocation secret": [
    async (target) => ({ revocationSecret: { ...target.token, secret: 'for another one' } }),
    '......',
  ],
  'an RA by token': [async () => ({ token: await token({ subject: undefined, ra: [] }) }), 'DDD.DD'],
  'an RA by certificate': [async () => ({ signer: await cmc.ra(profile) }), 'DDD.DD'],
  'a withdrawn RA token': [
    async () => {
      const withdrawn = await token({ subject: undefined, ra: [] });
      await gateway.get(Tokens).withdraw('test', withdrawn.ref);
      return { token: withdrawn };
    },
    '......',
  ],
  'a revoked RA': [async () => withStatus('superseded', await cmc.ra(profile)), '......'],
  'an RA of another profile': [async () => ({ signer: await cmc.ra('default') }), 'DDD...'],
  'a certificate under a trust anchor': [async () => ({ signer: await vendor.leaf(SUBJECT) }), 'D.....'],
  "a stranger's certificate": [async () => ({ signer: await (await Party.root()).leaf(SUBJECT) }), '......'],
  nobody: [async () => ({}), 'WW....'],
};

/** What the store shows afterwards, whatever the answer said. */
async function effectOf({ operation, key, target }: Ask) {
  if (operation === 'revoke' || operation === 'release') {
    const { status } = await gateway.certificate(target.serial);
    return status === (operation === 'revoke' ? 'revoked' : 'active') ? 'D' : '.';
  }
  const publicKey = publicKeyOf(key);
  const [{ issued, waiting }] = await gateway.sql(
    `SELECT EXISTS (SELECT FROM certificates WHERE key_identity = $1) AS issued,
            EXISTS (SELECT FROM requests WHERE public_key = $2 AND status = 'pending') AS waiting`,
    [keyIdentity(publicKey), publicKey.der],
  );
  return issued ? 'D' : waiting ? 'W' : '.';
}

describe.each(Object.entries(REQUESTERS))('%s', (_, [prove, rights]) => {
  it(`may: ${OPERATIONS.filter((_, index) => rights[index] !== '.').join(', ') || 'nothing'}`, async () => {
    const [expected, found] = [{}, {}];
    for (const [name, protocol] of Object.entries(PROTOCOLS)) {
      await Promise.all(
        OPERATIONS.filter((operation) => protocol.operations?.includes(operation) ?? true).map(
          async (operation) => {
            const own = { ref: randomUUID(), secret: randomUUID() };
            const target = {
              ...(await holder({ reference: own.ref, revocationSecret: own.secret })),
              token: own,
            };
            if (operation === 'release') await setStatus(target, 'certificateHold');
            const key = name === 'pem' ? newRsaKey() : newKey();
            const subject = operation === 'other name' ? 'CN=other' : SUBJECT;
            const ask = { operation, key, subject, target, credential: await prove(target, key) };
            const message = await protocol.build(ask);
            if (!message) return;
            await gateway.post(`/enroll/${profile}`, message);
            expected[`${name}: ${operation}`] = rights[OPERATIONS.indexOf(operation)];
            found[`${name}: ${operation}`] = await effectOf(ask);
          },
        ),
      );
    }
    expect(Object.keys(found).length).toBeGreaterThan(2);
    expect(found).toEqual(expected);
  });
});
