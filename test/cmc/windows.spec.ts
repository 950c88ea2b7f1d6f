// Each habit of Windows clients, on a message that is built here.
import { generateKeyPairSync, type KeyObject } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { archivePlace } from '#enrollment/issuance/issuance-records.js';
import { readAddedAttributes, WindowsType } from '#modules/protocols/cmc/format/windows.js';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import { attributeValue, encodeAttribute } from '#pki/asn1/attributes.js';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { ContentType } from '#pki/cms/content-info.js';
import { digest } from '#pki/crypto/digest.js';
import { importPrivateKey } from '#pki/crypto/key-generation.js';
import { RSA_ENCRYPTION } from '#pki/crypto/public-key.js';
import { createSigner, verifySignature } from '#pki/crypto/signature.js';
import { extension } from '#pki/x509/extension-builder.js';
import { keyUsagesIn } from '#pki/x509/extensions.js';
import { Vault } from '#store/vault.js';
import {
  CmcClient,
  enveloped,
  fullRequest,
  ids,
  newKey,
  pkcs10,
  signed,
  tcr,
  type BodyOptions,
  type ControlEntry,
  type Signatory,
} from '../support/cmc-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const cmc = new CmcClient(gateway);
const { work } = gateway;
const rsaKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
let ra: Signatory;

beforeAll(async () => {
  await gateway.profile({ name: 'web', templates: ['WebServer', '1.3.6.1.4.1.311.21.8.1.2'] });
  await gateway.profile({ name: 'efs', templates: ['EFS'], keys: { archive: true } });
  await gateway.profile({ name: 'domain-controller', templates: ['DomainController'] });
  ra = await cmc.ra('default', 'web', 'efs');
});

const bmpString = (text: string) => der.element(Tag.bmpString, [Buffer.from(text, 'utf16le').swap16()]);
const templateName = (name: string) => extension(WindowsType.templateName, bmpString(name));
const addAttributes = (...attributes: Buffer[]): ControlEntry => [
  'addAttributes',
  der.sequence(der.integer(0), ids(1), der.setOf(attributes)),
];
const clientInfo = encodeAttribute(
  WindowsType.clientInfo,
  der.sequence(der.integer(9), ...['pc.example', 'EX\\ann', 'certreq'].map(der.utf8String)),
);
const receiptIn = (answer: Awaited<ReturnType<typeof cmc.send>>, type: string) =>
  attributeValue(readAddedAttributes(answer.values('addAttributes')[0]).attributes, type)?.content;
const profileOf = async (answer: Awaited<ReturnType<typeof cmc.send>>, key: KeyObject) =>
  (await gateway.certificate(answer.x509For(key).serialNumber)).profile;

describe('a request from certreq', () => {
  it('waits with its notes, and after approval gets the status and the hash that Windows looks for', async () => {
    const requests = [await tcr(1, rsaKey, { subject: 'CN=pc', extensions: [templateName('WebServer')] })];
    const message = await fullRequest(
      { controls: [addAttributes(clientInfo)], requests },
      { key: rsaKey, algorithm: encodeAlgorithm(RSA_ENCRYPTION, der.NULL) },
    );
    const id = (await cmc.send(message)).statuses[0].pending!.token.toString();
    const [{ details, profile }] = await gateway.sql('SELECT details, profile FROM requests WHERE id = $1', [
      id,
    ]);
    expect(profile).toBe('web');
    expect(details.notes).toEqual([
      ['template', 'WebServer'],
      ['Windows client', 'pc.example, EX\\ann, certreq'],
    ]);
    await gateway.approve(id);
    const answer = await cmc.send(message);
    expect(answer.verdicts).toEqual(['1 success']);
    expect(answer.values('statusInfoV2')).toEqual([]);
    expect(receiptIn(answer, WindowsType.issuedCertificateHash)).toEqual(
      digest('sha1', answer.certificateFor(rsaKey)!.der),
    );
  });

  it('may have an empty subject while it waits', async () => {
    const key = newKey();
    expect(
      (await cmc.send(fullRequest({ requests: [await tcr(1, key, { subject: '' })] }, { key }))).verdicts,
    ).toEqual(['1 pending']);
  });

  it('gains nothing from a no-signature signer, even one that names an RA', async () => {
    const send = async (...signatories: Signatory[]) =>
      (await cmc.send(fullRequest({ requests: [await tcr(1, newKey())] }, ...signatories))).verdicts;
    expect(await send({}, ra)).toEqual(['1 success']);
    expect(await send({})).toEqual(['1 pending']);
    expect(await send({ certificate: ra.certificate })).toEqual(['1 pending']);
  });
});

describe('the template', () => {
  const pair = der.sequence(bmpString('CertificateTemplate'), bmpString('webserver'));
  const info = extension(
    WindowsType.templateInfo,
    der.sequence(der.oid('1.3.6.1.4.1.311.21.8.1.2'), der.integer(100)),
  );

  it.each<[string, BodyOptions, ControlEntry[], string]>([
    ['by name', { extensions: [templateName('WebServer')] }, [], 'web'],
    ['by OID', { extensions: [info] }, [], 'web'],
    ['in a name-value pair', { attributes: { [WindowsType.nameValuePair]: pair } }, [], 'web'],
    ['in regInfo', {}, [['regInfo', der.octetString(Buffer.from('CertificateTemplate=WebServer&'))]], 'web'],
    ['but never beyond them', { extensions: [templateName('DomainController')] }, [], 'default'],
  ])("chooses among an RA's profiles %s", async (_, options, controls, profile) => {
    const key = newKey();
    expect(
      await profileOf(
        await cmc.send(fullRequest({ controls, requests: [await tcr(1, key, options)] }, ra)),
        key,
      ),
    ).toBe(profile);
  });
});

describe('a renewal', () => {
  it('comes as PKCS#10 in plain SignedData, and only from the old key', async () => {
    const [holder, other, key] = [await cmc.holder(), await cmc.holder(), newKey()];
    const request = await pkcs10(key, {
      attributes: { [WindowsType.renewalCertificate]: holder.certificate.der },
    });
    const send = (signatory: Signatory) =>
      cmc.send(signed(ContentType.data, request, { ...signatory, omitsAttributes: true }));
    expect((await send(other)).verdicts).toEqual(['1 failed badRequest']);
    const answer = await send(holder);
    expect(answer.isSimple).toBe(true);
    expect((await gateway.certificate(answer.x509For(key).serialNumber)).lineageId).toBe(
      (await gateway.certificate(holder.serial)).lineageId,
    );
  });

  it("through an RA joins the old line only with that line's subject or signature", async () => {
    const holder = await cmc.holder('CN=victim');
    const attributes = { [WindowsType.renewalCertificate]: holder.certificate.der };
    const { lineageId } = await gateway.certificate(holder.serial);
    const joins = async (subject: string, ...others: Signatory[]) => {
      const key = newKey();
      const requests = [await tcr(1, key, { subject, attributes })];
      const answer = await cmc.send(fullRequest({ requests }, ra, ...others));
      return (await gateway.certificate(answer.x509For(key).serialNumber)).lineageId === lineageId;
    };
    expect(await joins('CN=stranger')).toBe(false);
    expect(await joins('CN=victim')).toBe(true);
    expect(await joins('', holder)).toBe(true);
  });

  it('comes as a PKIData that both keys sign', async () => {
    const key = newKey();
    expect(
      (await cmc.send(fullRequest({ requests: [await tcr(1, key)] }, { key }, await cmc.holder()))).verdicts,
    ).toEqual(['1 success']);
  });
});

describe('an archived key', () => {
  const lengths = (...values: number[]) => Buffer.from(Uint32Array.from(values).buffer);
  const partsOf = (key: KeyObject, ...names: string[]) =>
    names.map((name) => Buffer.from(key.export({ format: 'jwk' })[name] as string, 'base64url'));

  async function cryptoApiBlob(key: KeyObject) {
    const out = work.fresh();
    await work.openssl(
      'rsa',
      '-in',
      work.write(key.export({ type: 'pkcs8', format: 'pem' })),
      '-outform',
      'MSBLOB',
      '-out',
      out,
    );
    return work.read(out);
  }
  function cngRsaBlob(key: KeyObject, magic = 'RSA2') {
    const parts = partsOf(key, 'e', 'n', 'p', 'q');
    const rest = partsOf(key, 'dp', 'dq', 'qi', 'd').map((part, index) =>
      Buffer.concat([Buffer.alloc((index < 3 ? 128 : 256) - part.length), part]),
    );
    return Buffer.concat([
      Buffer.from(magic),
      lengths(2048, ...parts.map(({ length }) => length)),
      ...parts,
      ...(magic === 'RSA3' ? rest : []),
    ]);
  }
  const cngEcdhBlob = (key: KeyObject) =>
    Buffer.concat([Buffer.from('ECK2'), lengths(32), ...partsOf(key, 'x', 'y', 'd')]);

  async function archive(
    key: KeyObject,
    blob: Buffer,
    { template = 'EFS', isStripped = false, isSwapped = false } = {},
  ) {
    const seal = async () => enveloped(ContentType.data, blob, await cmc.encryptionCertificate('rsa'));
    const envelope = await seal();
    const hash = digest('sha1', envelope);
    const unsignedAttributes = isStripped
      ? undefined
      : [encodeAttribute(WindowsType.archivedKey, isSwapped ? await seal() : envelope)];
    const controls = [addAttributes(encodeAttribute(WindowsType.archivedKeyHash, der.octetString(hash)))];
    const requests = [await tcr(1, key, { extensions: [templateName(template)] })];
    return {
      hash,
      answer: await cmc.send(fullRequest({ controls, requests }, { key, unsignedAttributes }, ra)),
    };
  }

  const encryptionKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
  const blobs: [string, KeyObject, (key: KeyObject) => Buffer | Promise<Buffer>][] = [
    ['CryptoAPI', encryptionKey, cryptoApiBlob],
    ['CNG RSA', encryptionKey, cngRsaBlob],
    ['full CNG RSA', encryptionKey, (key) => cngRsaBlob(key, 'RSA3')],
    ['CNG ECDH', newKey(), cngEcdhBlob],
  ];

  it.each(blobs)('in a %s BLOB has no spare bytes in which to try out padding', async (_, key, blobOf) => {
    const blob = await blobOf(key);
    const changedAt = (index: number) => Buffer.from(blob).fill(blob[index] ^ 1, index, index + 1);
    for (const variant of [
      Buffer.concat([blob, Buffer.alloc(32)]),
      changedAt(40),
      changedAt(blob.length - 9),
    ])
      expect((await archive(key, variant)).answer.verdicts).toEqual(['1 failed badMessageCheck']);
  });

  it.each(blobs)('in a %s BLOB is stored in working order, and acknowledged', async (_, key, blobOf) => {
    const { answer, hash } = await archive(key, await blobOf(key));
    expect(answer.verdicts, answer.text).toEqual(['1 success']);
    expect(receiptIn(answer, WindowsType.archivedKeyHash)).toEqual(hash);
    const { publicKey, extensions } = answer.certificateFor(key)!;
    expect(keyUsagesIn(extensions)).not.toContain('digitalSignature');
    const { id } = await gateway.certificate(answer.x509For(key).serialNumber);
    const [{ sealed }] = await gateway.sql(
      'SELECT sealed_key AS sealed FROM archived_keys WHERE certificate_id = $1',
      [id],
    );
    const signer = createSigner(importPrivateKey(gateway.get(Vault).open(archivePlace(id), sealed)));
    expect(verifySignature(signer.algorithm, publicKey, hash, await signer.sign(hash))).toBe(true);
  });

  it('is refused when it is stripped or swapped, and where the profile does not archive', async () => {
    const key = newKey();
    for (const change of [{ isStripped: true }, { isSwapped: true }])
      expect((await archive(key, cngEcdhBlob(key), change)).answer.verdicts).toEqual([
        '1 failed badMessageCheck',
      ]);
    expect((await archive(key, cngEcdhBlob(key), { template: 'WebServer' })).answer.text).toContain(
      'does not archive',
    );
  });

  it("gets one answer whether it is garbage or someone else's key", async () => {
    const { answer } = await archive(newKey(), cngEcdhBlob(newKey()));
    expect(answer.verdicts).toEqual(['1 failed badMessageCheck']);
    expect((await archive(newKey(), Buffer.from('RSA2'))).answer.statuses).toEqual(answer.statuses);
  });
});
