// Messages of real clients.
import { beforeAll, describe, expect, it } from 'vitest';
import { TrustAnchors } from '#modules/ca-operations/trust-anchors.js';
import { readEnvelope } from '#modules/protocols/cmp/format/message.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { readPasswordMac } from '#pki/crypto/password-mac.js';
import { readCertificate } from '#pki/x509/certificate.js';
import { formatName } from '#pki/x509/name.js';
import { cmpClient } from '../support/cmp-client.js';
import { hasSamples, sample, samplesIn } from '../support/samples.js';
import { useGateway } from '../support/test-gateway.js';

const UNKNOWN_CREDENTIAL = 'error badMessageCheck';
const UNTRUSTED = 'error signerNotTrusted';
const TOO_SHORT = 'ip badAlg badCertTemplate';

/** The answer to each as it is, where the gateway has a token for every secret that is known. */
const ANSWERS = {
  'bare-crmf-dogtag-archive': 'cp badAlg',
  'bare-crmf-regtoken': 'cp CN=user',
  'bc146-ir-poposkinput': TOO_SHORT,
  'bc146-ir-raverified-pbm': TOO_SHORT,
  'cmpforopenssl-ir-no-subject': UNKNOWN_CREDENTIAL,
  'cryptlib-error': UNKNOWN_CREDENTIAL,
  'early-kur-no-oldcertid': UNKNOWN_CREDENTIAL,
  'go-client-p10cr-pbm-sha512': UNKNOWN_CREDENTIAL,
  'huawei-enodeb-certconf': UNKNOWN_CREDENTIAL,
  'huawei-enodeb-ip': UNTRUSTED,
  'huawei-enodeb-ir': UNTRUSTED,
  'ip-waiting-pbm': 'error badRequest',
  'novosec-ir-explicit-pop': TOO_SHORT,
  'novosec-ir-raverified-pbm': TOO_SHORT,
  'openssl-cr-pbm-no-senderkid': 'cp CN=sender',
  'openssl-genm-pbm': 'genp',
  'openssl-ir-pbm': 'ip CN=MyName',
  'openssl-ir-signer-second-in-extracerts': 'ip waiting',
  'openssl-ir-unprotected': 'ip waiting',
  'openssl-p10cr-pbm': 'cp CN=End Entity,OU=Testing,O=Red Hound,L=Arlington,ST=VA,C=US',
  'openssl-rr-pbm': 'rp badCertId',
  'siemens-ir-pbmac1': UNKNOWN_CREDENTIAL,
  'siemens-pollreq': UNTRUSTED,
  'siemens-rr-signed': UNTRUSTED,
  'v1-entrust-conf': UNKNOWN_CREDENTIAL,
  'v1-entrust-genm': UNKNOWN_CREDENTIAL,
  'v1-entrust-ir-rejected': UNKNOWN_CREDENTIAL,
  'v1-entrust-ir': UNKNOWN_CREDENTIAL,
  'v3-certconf-hashalg': UNKNOWN_CREDENTIAL,
};

describe.skipIf(!hasSamples)('the samples', () => {
  const gateway = useGateway();
  // Some ask for a validity that ended in 2011.
  gateway.clock.offset = Date.parse('2011-05-30T00:00:00Z') - Date.now();
  const { send, statusOf } = cmpClient(gateway);
  const bytesOf = (name: string) => sample(`cmp/${name}.der`);
  const envelopeOf = (bytes: Buffer) => readEnvelope(Asn1.parse(bytes, 'sample'));
  const gist = ({ type, status, failures, certificate }) =>
    [type, ...failures, status === 3 && 'waiting', certificate && formatName(certificate.subject)]
      .filter(Boolean)
      .join(' ');

  /** The same header and body, MACed in the client's own way under a secret that is known. */
  async function withSecret(bytes: Buffer, secret: string) {
    const { header, protectedPart } = envelopeOf(bytes);
    const scheme = readPasswordMac(header.protectionAlg, 300_000);
    const mac = scheme.mac.compute(await scheme.deriveKey(Buffer.from(secret)), protectedPart);
    return der.sequence(
      Asn1.parse(protectedPart, 'protected part').content,
      der.explicit(0, der.bitString(mac)),
    );
  }

  beforeAll(async () => {
    await gateway.token({ reference: '1234', secret: '1234-5678-1234-5678', uses: 2 });
    await gateway.token({ reference: 'sender', secret: '1234' });
    await gateway.token({ reference: '4787', secret: '9pp8-b35i-Xd3Q-udNR' });
    await gateway.token({ reference: 'KeyId', secret: 'password', profile: 'legacy', ra: [], uses: 9 });
    await gateway.token({ reference: 'mykeyid', secret: 'foo123', profile: 'legacy', ra: [], uses: 9 });
    await gateway.token({ secret: '11111', profile: 'legacy' });
  });

  it('are all listed here', () => {
    expect(samplesIn('cmp').sort()).toEqual(
      Object.keys(ANSWERS)
        .map((name) => `cmp/${name}.der`)
        .sort(),
    );
  });

  it.each(Object.entries(ANSWERS))('%s gets: %s', async (name, expected) => {
    const answer = await send(bytesOf(name));
    expect(gist(answer)).toBe(expected);
    if (name.startsWith('bare')) return;
    const { pvno, transactionId, senderNonce } = envelopeOf(bytesOf(name)).header;
    expect(answer.header).toMatchObject({ pvno, transactionId, recipNonce: senderNonce });
  });

  it.each([
    [
      'cmpforopenssl-ir-no-subject',
      { reference: '6ff2863b420b349a80', profile: 'legacy', subject: 'CN=early' },
      'ip CN=early',
    ],
    [
      'go-client-p10cr-pbm-sha512',
      { reference: 'CN=CloudCA-Integration-Test-User' },
      'cp CN=test.example.com',
    ],
    ['siemens-ir-pbmac1', { reference: 'senderKid' }, 'ip CN=Subject'],
    ['v1-entrust-ir-rejected', { reference: '79728982', profile: 'legacy', subject: 'CN=e' }, 'ip badPOP'],
    ['v3-certconf-hashalg', { reference: '3078' }, 'error badRequest'],
  ])('%s, MACed anew under a known secret', async (name, options, expected) => {
    const { secret } = await gateway.token(options);
    expect(gist(await send(withSecret(bytesOf(name), secret)))).toBe(expected);
  });

  it("Entrust's genm, ir and conf, MACed anew, end in an active certificate", async () => {
    // The publicKeyMAC inside rests on the unknown secret, and is not checked where an RA passes it on.
    const { secret } = await gateway.token({
      reference: '79728828',
      profile: 'legacy',
      subject: 'CN=entrust',
      ra: [],
    });
    expect(await send(withSecret(bytesOf('v1-entrust-genm'), secret))).toMatchObject({
      type: 'genp',
      isMaced: true,
    });
    const { certificate, header } = await send(withSecret(bytesOf('v1-entrust-ir'), secret));
    const conf = bytesOf('v1-entrust-conf');
    header.senderNonce.copy(envelopeOf(conf).header.recipNonce);
    await send(withSecret(conf, secret));
    expect([formatName(certificate.subject), await statusOf(certificate)]).toEqual(['CN=entrust', 'active']);
  });

  it("the Huawei base station gets a certificate once its vendor's root is trusted", async () => {
    const bytes = bytesOf('huawei-enodeb-ir');
    const root = readCertificate(envelopeOf(bytes).extraCerts.at(-1));
    await gateway.get(TrustAnchors).add('test', 'huawei', { certificates: [root], crls: [] }, 'optional');
    await gateway.profile({
      name: 'enodeb',
      weakAlgorithms: ['sha1'],
      external: { trustAnchors: ['huawei'], names: 'any' },
    });
    const answer = await send(bytes);
    expect([gist(answer), answer.responses[0]?.id]).toEqual(['ip CN=21030533610000000012 eNodeB', 355]);
  });
});
