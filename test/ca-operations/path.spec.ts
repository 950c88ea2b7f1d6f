import { generateKeyPairSync } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import * as der from '#pki/asn1/der.js';
import type { Crl } from '#pki/x509/crl.js';
import { basicConstraints, extension, keyUsage, nameConstraints } from '#pki/x509/extension-builder.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseSubtree } from '#pki/x509/name-constraints.js';
import { validatePath } from '#pki/x509/path.js';
import { Workspace } from '../support/workspace.js';
import { crlPem, Party, type Shape } from './foreign-pki.js';

const work = new Workspace();

interface Scene {
  root: Party;
  cas: Party[];
  leaf: Party;
  /** Where given, every CA must have one. */
  crls?: Crl[];
}

/** What is wrong with the path, here and for `openssl verify`. */
async function judge({ root, cas, leaf, crls }: Scene) {
  const source = { anchor: root.certificate, intermediates: [], crls: crls ?? [], requiresCrls: !!crls };
  const verdict = validatePath(
    leaf.certificate,
    cas.map((ca) => ca.certificate),
    source,
    new Date(),
  );
  const { code, output } = await work.run('openssl', [
    ...['verify', '-no-CApath', '-no-CAstore', '-auth_level', '1', '-CAfile', work.write(root.pem)],
    ...(cas.length > 0 ? ['-untrusted', work.write(cas.map((ca) => ca.pem).join(''))] : []),
    ...(crls ? ['-crl_check_all', '-CRLfile', work.write(crls.map(crlPem).join(''))] : []),
    work.write(leaf.pem),
  ]);
  return { ours: 'problem' in verdict ? verdict.problem : verdict.kind, openssl: code === 0 ? 'OK' : output };
}

async function chain(shapes: { root?: Shape; ca?: Shape; leaf?: Shape } = {}, subject?: string) {
  const root = await Party.root(undefined, shapes.root);
  const ca = await root.ca(undefined, shapes.ca);
  return { root, ca, cas: [ca], leaf: await ca.leaf(subject, shapes.leaf) };
}

type Chain = Awaited<ReturnType<typeof chain>>;
const withCrls = async (crls: (scene: Chain) => Promise<Crl>[]) => {
  const scene = await chain();
  return { ...scene, crls: await Promise.all(crls(scene)) };
};
const having = (...extensions: NonNullable<Shape['extensions']>) => ({ extensions });
const unknown = (critical: boolean) => having(extension('1.3.6.1.4.1.99999.1', der.NULL, critical));
const rsa = (modulusLength: number) => ({ key: generateKeyPairSync('rsa', { modulusLength }).privateKey });

async function twoBelow(limit: number, second = 'CN=Line,O=Vendor') {
  const { root, ca } = await chain({ ca: having(basicConstraints(true, limit)) });
  const lower = await ca.ca(second);
  return { root, cas: [lower, ca], leaf: await lower.leaf() };
}

describe('a path that both accept', () => {
  it.each<[string, () => Promise<Scene>]>([
    ['through an intermediate', () => chain()],
    ['with current CRLs', () => withCrls(({ root, ca }) => [root.crl(), ca.crl()])],
    [
      'whose serial another CA has revoked',
      () => withCrls(({ root, ca, leaf }) => [root.crl([leaf]), ca.crl()]),
    ],
    ['to a version 1 root', () => chain({ root: { version: 1 } })],
    ['from a version 1 certificate', () => chain({ leaf: { version: 1 } })],
    [
      'with RSA and Ed25519',
      () => chain({ root: rsa(1024), ca: { key: generateKeyPairSync('ed25519').privateKey } }),
    ],
    ['with an unknown extension that is not critical', () => chain({ leaf: unknown(false) })],
    ['exactly as long as allowed', () => twoBelow(1)],
    ['in which a self-issued link does not count', () => twoBelow(0, 'CN=Factory,O=Vendor')],
    [
      'past an expired copy of the intermediate',
      async () => {
        const scene = await chain();
        return { ...scene, cas: [await scene.root.ca(undefined, { key: scene.ca.key, to: -1 }), scene.ca] };
      },
    ],
  ])('%s', async (_, make) => {
    expect(await judge(await make())).toEqual({ ours: 'valid', openssl: 'OK' });
  });
});

describe('a path that both refuse', () => {
  it.each<[string, () => Promise<Scene>, string, string]>([
    [
      'under a namesake of the root',
      async () => ({ ...(await chain()), root: await Party.root() }),
      'unrelated',
      'unable to get local issuer',
    ],
    [
      'without its intermediate',
      async () => ({ ...(await chain()), cas: [] }),
      'unrelated',
      'unable to get local issuer',
    ],
    ['expired', () => chain({ leaf: { to: -1 } }), 'unit 7,O=Vendor" has expired', 'expired'],
    ['not valid yet', () => chain({ leaf: { from: 1 } }), 'is not valid yet', 'not yet valid'],
    [
      'with an expired intermediate',
      () => chain({ ca: { to: -1 } }),
      'Factory,O=Vendor" has expired',
      'expired',
    ],
    ['with an expired root', () => chain({ root: { to: -1 } }), 'Root,O=Vendor" has expired', 'expired'],
    ['through CA:FALSE', () => chain({ ca: having(basicConstraints(false)) }), 'is not a CA', 'invalid CA'],
    ['through a version 1 intermediate', () => chain({ ca: { version: 1 } }), 'is not a CA', 'invalid CA'],
    [
      'through a CA without keyCertSign',
      () => chain({ ca: having(keyUsage(['cRLSign'])) }),
      'is not a CA',
      'invalid CA',
    ],
    ['too long for the intermediate', () => twoBelow(0), 'longer than "CN=Factory', 'path length'],
    [
      'too long for the root',
      () => chain({ root: having(basicConstraints(true, 0)) }),
      'longer than "CN=Root',
      'path length',
    ],
    ...(['leaf', 'ca', 'root'] as const).map((place): [string, () => Promise<Scene>, string, string] => [
      `with an unknown critical extension in the ${place}`,
      () => chain({ [place]: unknown(true) }),
      'unknown critical extension 1.3.6.1.4.1.99999.1',
      'unhandled critical',
    ]),
    ['with a key that can be factored', () => chain({ ca: rsa(512) }), 'fewer than 1024 bits', 'too weak'],
    [
      'revoked',
      () => withCrls(({ root, ca, leaf }) => [root.crl(), ca.crl([leaf])]),
      'unit 7,O=Vendor" is revoked',
      'revoked',
    ],
    [
      'with a revoked intermediate',
      () => withCrls(({ root, ca }) => [root.crl([ca]), ca.crl()]),
      'Factory,O=Vendor" is revoked',
      'revoked',
    ],
    [
      'with a stale CRL',
      () => withCrls(({ root, ca }) => [root.crl(), ca.crl([], { from: -9, to: -2 })]),
      'out of date',
      'CRL has expired',
    ],
    [
      "without the intermediate's CRL",
      () => withCrls(({ root }) => [root.crl()]),
      'no CRL of "CN=Factory',
      'unable to get certificate CRL',
    ],
    [
      "without the root's CRL",
      () => withCrls(({ ca }) => [ca.crl()]),
      'no CRL of "CN=Root',
      'unable to get certificate CRL',
    ],
    [
      'with the CRL of a namesake',
      () => withCrls(({ root }) => [root.crl(), root.ca().then((twin) => twin.crl())]),
      'no CRL of "CN=Factory',
      'CRL',
    ],
    [
      'through CAs that only certify each other',
      async () => {
        const a = await Party.root('CN=A');
        const b = await a.ca('CN=B');
        return {
          root: await Party.root(),
          cas: [b, await b.ca('CN=A', { key: a.key })],
          leaf: await b.leaf(),
        };
      },
      'unrelated',
      'verification failed',
    ],
  ])('%s', async (_, make, ours, openssl) => {
    expect(await judge(await make())).toEqual({
      ours: expect.stringContaining(ours),
      openssl: expect.stringContaining(openssl),
    });
  });
});

const RAW_TAGS: Record<string, number> = { email: 1, dns: 2, uri: 6 };

/** A rule is `+` or `-` and a subtree. A name is a subject, or an alternative name that need not be well formed. */
function constrained(rules: string, name: string, place: 'root' | 'ca' = 'ca') {
  const subtrees = (sign: string) =>
    rules.split(' ').flatMap((rule) => (rule.startsWith(sign) ? [parseSubtree(rule.slice(1))] : []));
  const [, type, value] = /^([a-z]+):(.*)$/s.exec(name) ?? [];
  const encoded =
    type &&
    (RAW_TAGS[type] ? der.implicit(RAW_TAGS[type], der.ia5String(value)) : parseGeneralName(name).der);
  const leaf = encoded ? having(extension('2.5.29.17', der.sequence(encoded))) : {};
  return chain(
    { [place]: having(nameConstraints(subtrees('+'), subtrees('-'))), leaf },
    encoded ? undefined : name,
  );
}

describe('name constraints', () => {
  it.each([
    ['+dns:example.com', 'dns:example.com'],
    ['+dns:example.com', 'dns:A.B.Example.COM'],
    ['+dns:example.com', 'dns:*.example.com'],
    ['+dns:example.com', 'email:a@elsewhere.org'],
    ['+dns:example.com', 'CN=host.example.com'],
    ['+dns:.example.com', 'dns:a.example.com'],
    ['+dns:example.org +dns:example.com -dns:secret.example.com', 'dns:notsecret.example.com'],
    ['+email:example.com', 'email:a@Example.com'],
    ['+email:.example.com', 'email:a@sub.example.com'],
    ['+email:a@example.com', 'email:a@example.com'],
    ['+uri:.example.com', 'uri:https://a.example.com:8443/x'],
    ['+ip:10.0.0.0/9', 'ip:10.127.255.255'],
    ['+ip:2001:db8::/32', 'ip:2001:db8::1'],
    ['-ip:10.0.0.0/8', 'ip:2001:db8::1'],
    ['+dn:O=Vendor', 'CN=x,OU=y,O=VENDOR'],
  ])('%s allows %s', async (rules, name) => {
    expect(await judge(await constrained(rules, name))).toEqual({ ours: 'valid', openssl: 'OK' });
  });

  it.each([
    ['+dns:example.com', 'dns:badexample.com'],
    ['+dns:example.com', 'dns:example.com.evil.org'],
    ['+dns:example.com', 'CN=host.evil.org'],
    ['+dns:.example.com', 'dns:example.com'],
    ['+dns:example.com -dns:secret.example.com', 'dns:a.SECRET.example.com'],
    ['+email:example.com', 'email:a@sub.example.com'],
    ['+email:example.com', 'email:example.com'],
    ['+email:example.com', 'emailAddress=a@evil.org,CN=x'],
    ['+email:a@example.com', 'email:A@example.com'],
    ['+uri:example.com', 'uri:https://a.example.com/'],
    ['+uri:example.com', 'uri:https://example.com@evil.org/'],
    ['-uri:evil.org', 'uri:urn:example:1'],
    ['+ip:10.0.0.0/9', 'ip:10.128.0.0'],
    ['+ip:0.0.0.0/0', 'ip:2001:db8::1'],
    ['+dn:O=Vendor', 'O=Vendor,CN=x'],
    ['+dn:O=Vendor', 'dn:CN=x,O=Other'],
    ['-dn:OU=y,O=Vendor', 'CN=x,OU=Y,O=Vendor'],
  ])('%s forbids %s', async (rules, name) => {
    expect(await judge(await constrained(rules, name))).toEqual({
      ours: expect.stringContaining('may not certify'),
      openssl: expect.stringMatching(/subtree violation|name syntax/),
    });
  });

  it('binds everything below a root that has them', async () => {
    expect(await judge(await constrained('+dns:example.com', 'dns:evil.org', 'root'))).toEqual({
      ours: expect.stringContaining('"CN=Root,O=Vendor" may not certify'),
      openssl: expect.stringContaining('subtree violation'),
    });
  });

  // OpenSSL 3.0 lets these pass.
  it.each([
    ['-dns:secret.example.com', 'dns:*.example.com'],
    ['-dns:secret.example.com', 'dns:secret.example.com.'],
    ['+dns:example.com', 'dns:evil.org\0.example.com'],
    ['+email:example.com', 'email:a@evil.org@example.com'],
    ['-uri:evil.org', 'uri:https://192.0.2.1/'],
  ])('%s forbids the ambiguous %j', async (rules, name) => {
    expect((await judge(await constrained(rules, name))).ours).toContain('may not certify');
  });

  it.each(['dns:a@example.com', 'dns:example.com.', 'dns:.', 'ip:10.0.0.0/33', 'example.com'])(
    'does not take %s as a constraint',
    (text) => expect(() => parseSubtree(text)).toThrow('is not a name constraint'),
  );
});

it('gives up on a maze of namesakes, and admits nobody by it', async () => {
  const maze = await Party.root('CN=Maze');
  const copies = await Promise.all(Array.from({ length: 19 }, () => maze.ca('CN=Maze', { key: maze.key })));
  const source = { anchor: (await Party.root()).certificate, intermediates: [], crls: [] };
  const enclosed = copies.map((copy) => copy.certificate);
  expect(validatePath((await maze.leaf()).certificate, enclosed, source, new Date())).toEqual({
    kind: 'unrelated',
  });
});
