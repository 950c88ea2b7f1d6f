import { createPrivateKey, type KeyObject } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { ControlType } from '#modules/protocols/cmc/format/identifiers.js';
import * as der from '#pki/asn1/der.js';
import { encodeIssuerAndSerial } from '#pki/cms/identifier.js';
import { encodeCertId } from '#pki/crmf/crmf.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { directoryName, parseGeneralName } from '#pki/x509/general-name.js';
import {
  CmcClient,
  crm,
  fullRequest,
  identityProof,
  ids,
  nameOf,
  newKey,
  nonce,
  tcr,
  type ControlEntry,
  type Signatory,
} from '../support/cmc-messages.js';
import { OpenSslCmp, signedBy } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const cmc = new CmcClient(gateway);
const { work } = gateway;

const ask = (control: ControlEntry | ControlEntry[], ...signatories: Signatory[]) => {
  const controls = (Array.isArray(control[0]) ? control : [control]) as ControlEntry[];
  return cmc.send(fullRequest({ controls: [...controls, nonce()] }, ...signatories));
};
const renew = async (signatory: Signatory, key: KeyObject, options = {}) =>
  cmc.send(fullRequest({ controls: [nonce()], requests: [await crm(1, key, options)] }, signatory));
const revocation = ({ issuer, serial }: Certificate, reason: number, ...rest: Buffer[]): ControlEntry => [
  'revokeRequest',
  der.sequence(issuer.der, der.integer(serial), der.enumerated(reason), ...rest),
  5,
];
const statusOf = async ({ serial }: Certificate) => (await gateway.certificate(serial.toString(16))).status;

describe('renewal', () => {
  it('takes the old key or a new one, with the certificate enclosed or only named', async () => {
    const holder = await cmc.holder('CN=router');
    const key = newKey();
    const same = await renew(holder, holder.key, { subject: 'CN=router' });
    expect(same.verdicts).toEqual(['1 success']);
    expect(same.certificateFor(holder.key)!.serial).not.toBe(holder.certificate.serial);
    expect(
      (await renew({ ...holder, omitsCertificate: true }, key, { subject: '' })).x509For(key).subject,
    ).toBe('CN=router');
    expect((await renew({ key: holder.key }, newKey(), { subject: 'CN=router' })).verdicts).toEqual([
      '1 success',
    ]);
  });

  it('is a repeat when its signature comes again under the certificate that it got', async () => {
    const { key, certificate } = await cmc.holder();
    const parts = { controls: [nonce()], requests: [await crm(1, key)] };
    const renewed = (await cmc.send(fullRequest(parts, { key, certificate }))).certificateFor(key)!;
    const again = await cmc.send(fullRequest(parts, { key, certificate: renewed }));
    expect(again.certificateFor(key)!.serial).toBe(renewed.serial);
  });

  it('of one key without a nonce counts as new once its certificate has run its course', async () => {
    const holder = await cmc.holder();
    const message = await fullRequest({ requests: [await crm(1, holder.key)] }, holder);
    const first = (await cmc.send(message)).certificateFor(holder.key)!;
    await ask(revocation(first, 4), holder);
    expect((await cmc.send(message)).certificateFor(holder.key)!.serial).not.toBe(first.serial);
  });

  it('is refused for another name, a revoked signer, and a certificate that only looks like ours', async () => {
    const holder = await cmc.holder();
    expect((await renew(holder, newKey(), { subject: 'CN=admin' })).verdicts).toEqual([
      '1 failed badRequest',
    ]);
    expect((await renew({ ...holder, key: newKey() }, newKey())).verdicts).toEqual([
      '0 failed badMessageCheck',
    ]);
    const [keyPath, path] = [await work.key(), work.fresh()];
    await work.openssl(
      'req',
      '-x509',
      '-key',
      keyPath,
      '-subj',
      '/CN=device',
      '-outform',
      'DER',
      '-out',
      path,
    );
    const stranger = {
      key: createPrivateKey(work.read(keyPath)),
      certificate: decodeCertificate(work.read(path)),
    };
    expect((await renew(stranger, newKey())).verdicts).toEqual(['0 failed badIdentity']);
    expect((await renew(stranger, stranger.key)).verdicts).toEqual(['1 pending']);
    await ask(revocation(holder.certificate, 4), holder);
    expect((await renew(holder, newKey())).verdicts).toEqual(['1 failed badIdentity']);
  });

  it('crosses from CMP to CMC and back', async () => {
    const cmp = new OpenSslCmp(gateway);
    const first = await cmp.enroll('roaming');
    const key = newKey();
    const signatory = {
      key: createPrivateKey(work.read(first.key)),
      certificate: decodeCertificate(first.x509.raw),
    };
    const second = (await renew(signatory, key, { subject: 'CN=roaming' })).x509For(key);
    const files = {
      cert: work.write(second.toString()),
      key: work.write(key.export({ type: 'pkcs8', format: 'pem' })),
    };
    expect((await cmp.obtain('kur', signedBy(files))).x509.subject).toBe('CN=roaming');
  });

  it('changes the name only with an approval', async () => {
    const holder = await cmc.holder('CN=maiden');
    const key = newKey();
    const change = der.sequence(
      nameOf('CN=married').der,
      der.sequence(parseGeneralName('dns:new.example').der),
    );
    const attributes = { [ControlType.changeSubjectName]: change };
    expect((await renew(holder, key, { subject: 'CN=unrelated', attributes })).verdicts).toEqual([
      '1 failed badRequest',
    ]);
    const { token } = (await renew(holder, key, { subject: 'CN=maiden', attributes })).statuses[0].pending!;
    await gateway.approve(token.toString());
    const issued = (await ask(['queryPending', der.octetString(token)], holder)).x509For(key);
    expect(issued).toMatchObject({ subject: 'CN=married', subjectAltName: 'DNS:new.example' });
  });
});

describe('a request that only signs itself', () => {
  async function waiting() {
    const key = newKey();
    const message = await fullRequest({ requests: [await tcr(1, key)] }, { key });
    const answer = await cmc.send(message);
    expect(answer.verdicts).toEqual(['1 pending']);
    const { token, time } = answer.statuses[0].pending!;
    expect(time.getTime()).toBeGreaterThan(Date.now() - 60_000);
    return {
      key,
      message,
      id: token.toString(),
      query: ['queryPending', der.octetString(token), 5] as ControlEntry,
    };
  }

  it('waits, and its key alone can collect the certificate', async () => {
    const { key, message, id, query } = await waiting();
    expect((await ask(query, { key })).statuses[0].pending!.token.toString()).toBe(id);
    await gateway.approve(id);
    expect((await ask(query)).verdicts).toEqual(['5 failed badRequest']);
    expect((await ask(query, await cmc.holder())).verdicts).toEqual(['5 failed badRequest']);
    expect((await ask(query, { key: newKey() })).verdicts).toEqual(['0 failed badMessageCheck']);
    const answer = await ask(query, { key });
    expect(answer.verdicts).toEqual(['5 success']);
    expect((await cmc.send(message)).certificateFor(key)!.der).toEqual(answer.certificateFor(key)!.der);
  });

  it('learns of its rejection', async () => {
    const { key, id, query } = await waiting();
    await gateway.get(Approvals).reject('test', id);
    expect(await ask(query, { key })).toMatchObject({
      verdicts: ['5 failed badRequest'],
      text: 'An operator rejected the request.',
    });
  });
});

describe('confirmation', () => {
  beforeAll(() => gateway.profile({ name: 'confirmed', confirmation: { implicit: false } }));

  async function unconfirmed() {
    const key = newKey();
    const requests = [await tcr(1, key)];
    const token = await gateway.token({ profile: 'confirmed' });
    const answer = await cmc.send(
      fullRequest({ controls: identityProof(token, requests), requests }, { key }),
    );
    expect(answer.verdicts).toEqual(['1 confirmRequired']);
    return { key, token, certificate: answer.certificateFor(key)! };
  }

  it.each([
    ['IssuerAndSerialNumber', encodeIssuerAndSerial],
    [
      'IssuerSerial',
      ({ issuer, serial }: Certificate) =>
        der.sequence(der.sequence(directoryName(issuer).der), der.integer(serial)),
    ],
  ])('is taken as %s, from the requester alone', async (_, encode) => {
    const { key, certificate } = await unconfirmed();
    const confirmation: ControlEntry = ['confirmCertAcceptance', encode(certificate), 5];
    for (const others of [[], [await cmc.holder()]])
      expect((await ask(confirmation, ...others)).verdicts).toEqual(['5 failed badCertId']);
    expect((await ask(['getCert', encodeCertId(certificate), 5])).verdicts).toEqual(['5 failed badCertId']);
    expect(await statusOf(certificate)).toBe('unconfirmed');
    expect((await ask(confirmation, { key })).verdicts).toEqual(['5 success']);
    expect(await statusOf(certificate)).toBe('active');
  });

  it('revokes what the client rejects, though not on an identity proof, which anyone can replay', async () => {
    const { token, ...holder } = await unconfirmed();
    const rejection: ControlEntry[] = [
      ['confirmCertAcceptance', encodeIssuerAndSerial(holder.certificate), 5],
      ['statusInfoV2', der.sequence(der.integer(2), ids(1))],
    ];
    expect((await ask([...rejection, ...identityProof(token, [])])).verdicts).toEqual(['5 failed badCertId']);
    expect((await ask(rejection, holder)).verdicts).toEqual(['5 success']);
    expect(await statusOf(holder.certificate)).toBe('revoked');
  });
});

describe('revocation', () => {
  it('is granted to the holder, and shows in the CRL with its reason and date', async () => {
    const holder = await cmc.holder();
    const details = [der.generalizedTime(new Date('2020-02-03T04:05:06Z')), der.utf8String('stolen')];
    expect((await ask(revocation(holder.certificate, 1, ...details), holder)).verdicts).toEqual([
      '5 success',
    ]);
    await expect
      .poll(() => gateway.crlText(), { timeout: 20_000 })
      .toMatch(new RegExp(`${holder.serial}[^]*Key Compromise[^]*Feb  3 04:05:06 2020`, 'i'));
  });

  it('does not undo a release when the hold comes again under another certificate of its key', async () => {
    const holder = await cmc.holder();
    const renewed = (await renew(holder, holder.key)).certificateFor(holder.key)!;
    const hold = { controls: [revocation(renewed, 6), nonce()] };
    await cmc.send(fullRequest(hold, holder));
    expect((await ask(revocation(renewed, 8), await cmc.ra())).verdicts).toEqual(['5 success']);
    await cmc.send(fullRequest(hold, { ...holder, certificate: renewed }));
    expect(await statusOf(renewed)).toBe('active');
  });

  it("is refused to a stranger, to a namesake, and to the certificate's token", async () => {
    const { certificate } = await cmc.holder('CN=device', { reference: 'mine', secret: 'enrolled-with' });
    const request = revocation(certificate, 1);
    expect((await ask(request)).verdicts).toEqual(['5 failed badRequest']);
    expect((await ask(request, await cmc.holder())).verdicts).toEqual(['5 failed badRequest']);
    expect(
      (await ask(revocation(certificate, 1, der.octetString(Buffer.from('enrolled-with'))))).verdicts,
    ).toEqual(['5 failed badIdentity']);
    expect(await statusOf(certificate)).toBe('active');
  });

  it('takes the revocation secret without a signature, for its own certificate only', async () => {
    const { certificate } = await cmc.holder('CN=device', { revocationSecret: 'key-is-lost' });
    const other = await cmc.holder();
    const secret = (text: string) => der.octetString(Buffer.from(text));
    expect((await ask(revocation(certificate, 1, secret('guess')))).verdicts).toEqual([
      '5 failed badIdentity',
    ]);
    expect((await ask(revocation(other.certificate, 1, secret('key-is-lost')))).verdicts).toEqual([
      '5 failed badIdentity',
    ]);
    expect((await ask(revocation(certificate, 1, secret('key-is-lost')))).verdicts).toEqual(['5 success']);
    expect([await statusOf(certificate), await statusOf(other.certificate)]).toEqual(['revoked', 'active']);
  });

  it("is granted to an RA by signature, but not on an RA token's identity proof", async () => {
    const { certificate } = await cmc.holder();
    const proof = identityProof(await gateway.token({ ra: [] }), []);
    expect((await ask([revocation(certificate, 4), ...proof])).verdicts).toEqual(['5 failed badRequest']);
    expect((await ask(revocation(certificate, 4), await cmc.ra('smime'))).verdicts).toEqual([
      '5 failed badRequest',
    ]);
    expect((await ask(revocation(certificate, 4), await cmc.ra())).verdicts).toEqual(['5 success']);
  });
});

describe('retrieval', () => {
  it('gives a certificate and a CRL in a Simple PKI Response', async () => {
    const { certificate } = await cmc.holder();
    const controls: ControlEntry[] = [
      ['getCert', encodeCertId(certificate)],
      ['getCRL', der.sequence(certificate.issuer.der)],
    ];
    const answer = await cmc.send(fullRequest({ controls }));
    expect(answer.isSimple).toBe(true);
    expect(answer.signed.certificates.map(({ der: bytes }) => bytes)).toEqual([certificate.der]);
    const check = [
      '-inform',
      'DER',
      '-in',
      work.write(answer.signed.crls[0]),
      '-CAfile',
      await gateway.caFile(),
      '-noout',
    ];
    expect(await work.openssl('crl', ...check)).toContain('verify OK');
  });

  it("gives the CA's own certificate, and badCertId for what is not there", async () => {
    const ca = decodeCertificate((await gateway.request('/ca/legacy.crt')).body);
    const answer = await ask([
      ['getCert', encodeCertId(ca), 1],
      ['getCert', encodeCertId({ ...ca, serial: 1n }), 2],
      ['getCRL', der.sequence(nameOf('CN=Elsewhere').der), 3],
    ]);
    expect(answer.verdicts).toEqual(['1 success', '2 failed badCertId', '3 failed badCertId']);
    expect(answer.signed.certificates[0].der).toEqual(ca.der);
  });
});
