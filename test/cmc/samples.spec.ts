import { X509Certificate } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { readResponse } from '#modules/protocols/cmc/format/response-reader.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { readPkcs10 } from '#pki/csr/pkcs10.js';
import { readInput } from '#pki/files/input.js';
import { parseName } from '#pki/x509/name-parser.js';
import { isEmptyName } from '#pki/x509/name.js';
import { CmcClient } from '../support/cmc-messages.js';
import { hasSamples, sample, samplesIn } from '../support/samples.js';
import { useGateway } from '../support/test-gateway.js';

/** They wait under this profile, and the other one refuses those of `legacy`. */
const WAITING = {
  'pkcs10/brainpoolp256r1.pem': 'default',
  'pkcs10/empty-extension-request-set.der': 'default',
  'pkcs10/freeipa-explicit-false.pem': 'default',
  'pkcs10/go-ed25519.pem': 'default',
  'pkcs10/multivalued-rdn-utf8.der': 'default',
  'pkcs10/p521-sha256.der': 'default',
  'pkcs10/rsapss-key.der': 'default',
  'pkcs10/dogtag-poplinkwitness.der': 'legacy',
  'pkcs10/ie-xenroll-md5.der': 'legacy',
  'pkcs10/keytool-rsa.der': 'legacy',
  'pkcs10/old-windows-empty-rdn-value.der': 'legacy',
  'pkcs10/phpseclib-rsa-no-null.der': 'legacy',
  'pkcs10/win-new-header.pem': 'legacy',
  'pkcs10/win7-wstep-empty-subject.der': 'legacy',
};

/** The subjects that are not certified byte for byte. */
const REPAIRED: Record<string, string> = {
  'pkcs10/old-windows-empty-rdn-value.der': '/CN=www.oss.com/OU=fws/O=oss/L=Somerset/C=US',
};

const WITH_PASSWORD = {
  'pkcs10/challenge-and-unstructured.pem': 'beauty',
  'pkcs10/est-rfc7030-channel-binding.der': '+rrCir/7+EYu50T4',
  'pkcs10/libest-challenge-newline.der': 'R7F7VT5L2wenykLp',
};

/** Their signatures verify, under certificates of CAs that are not trusted here. */
const OF_STRANGERS = [
  'cmc/acme2certifier-pkcs7-wrapped-p10.der',
  'cmc/dogtag-cmcenroll-agent-signed.der',
  'cmc/win-null-signed-plus-ra-signer.der',
  'cmc/win-pkcs7-renewal.der',
];

/** Even under `legacy`. */
const REFUSED = {
  'cmc/adcs-response-issued-wstep.der': ['0 failed badRequest', 'a CMC response'],
  'cmc/controls-only-glusekek.der': ['1 failed badRequest', 'control 1.2.840.113549.1.9.16.8.1'],
  'cmc/win-key-archival-certreq.der': ['1 failed badMessageCheck', 'whose key is not here'],
  'cmc/win-key-archival-user.der': ['1 failed badMessageCheck', 'whose key is not here'],
  'pkcs10/dh-static-pop.der': ['1 failed popFailed', 'not made for one of'],
  'pkcs10/ec-frp256v1.der': ['1 failed badAlg', '1.2.250.1.223.101.256.1'],
  'pkcs10/ml-dsa-44.pem': ['1 failed badAlg', '2.16.840.1.101.3.4.3.17'],
  'pkcs10/no-attributes-corrupt-key.der': ['1 failed badRequest', 'RSA public key'],
  'pkcs10/rsa-md4.der': ['1 failed badAlg', '1.2.840.113549.1.1.3'],
  'pkcs10/rsa512-md5.der': ['1 failed badAlg', 'at least 1024 bits'],
  'pkcs10/text-before-pem-bad-signature.pem': ['1 failed popFailed', 'signature'],
  'pkcs10/universalstring-subject.der': ['1 failed badRequest', 'NUL character'],
};

describe.runIf(hasSamples)("real clients' messages", () => {
  const gateway = useGateway();
  const cmc = new CmcClient(gateway);

  /** The certificate has the request's key and subject byte for byte, and verifies under its CA. */
  async function expectIssued(name: string, profile: string) {
    const request = readPkcs10(Asn1.parse((readInput(sample(name)) as { bytes: Buffer }).bytes, 'sample'));
    const answer = await cmc.send(sample(name), `/cmc/${profile}`);
    expect(answer.isSimple, answer.text).toBe(true);
    const [certificate] = answer.signed.certificates;
    expect(certificate.publicKey.der).toEqual(request.publicKey.der);
    const subject = isEmptyName(request.subject) ? 'CN=named' : REPAIRED[name];
    expect(certificate.subject.der).toEqual((subject ? parseName(subject) : request.subject).der);
    const ca = new X509Certificate((await gateway.request(`/ca/${profile}.crt`)).body);
    expect(new X509Certificate(certificate.der).verify(ca.publicKey)).toBe(true);
  }

  it('are all listed here', () => {
    const listed = [...Object.keys({ ...WAITING, ...WITH_PASSWORD, ...REFUSED }), ...OF_STRANGERS];
    expect(listed.sort()).toEqual([...samplesIn('cmc'), ...samplesIn('pkcs10')].sort());
  });

  it.each(Object.entries(WAITING))(
    '%s waits under %s, and is issued after approval',
    async (name, profile) => {
      if (profile === 'legacy') expect((await cmc.send(sample(name))).verdicts).toEqual(['1 failed badAlg']);
      const { statuses } = await cmc.send(sample(name), `/cmc/${profile}`);
      const naming = /empty-(subject|extension)/.test(name) ? { subject: parseName('CN=named') } : undefined;
      await gateway.get(Approvals).approve('test', statuses[0].pending!.token.toString(), naming);
      await expectIssued(name, profile);
    },
  );

  it.each(Object.entries(WITH_PASSWORD))(
    '%s is refused until a token has its password',
    async (name, secret) => {
      expect((await cmc.send(sample(name))).verdicts).toEqual(['1 failed badIdentity']);
      await gateway.token({ secret, profile: 'legacy' });
      await expectIssued(name, 'legacy');
    },
  );

  it.each(OF_STRANGERS)('%s has a good signature of an unknown signer', async (name) => {
    expect(await cmc.send(sample(name), '/cmc/legacy')).toMatchObject({
      verdicts: ['0 failed badIdentity'],
      text: expect.stringContaining('not trusted'),
    });
    const broken = sample(name);
    broken[broken.length - 1] ^= 1;
    expect((await cmc.send(broken, '/cmc/legacy')).verdicts).toEqual(['0 failed badMessageCheck']);
  });

  it.each(Object.entries(REFUSED))('%s is refused with its cause', async (name, [verdict, cause]) => {
    expect(await cmc.send(sample(name), '/cmc/legacy')).toMatchObject({
      verdicts: [verdict],
      text: expect.stringContaining(cause),
    });
  });

  it("gives Dogtag's nonce and transaction id back", async () => {
    const request = sample('cmc/dogtag-cmcenroll-agent-signed.der');
    const answer = await cmc.send(request);
    for (const name of ['recipientNonce', 'transactionId'] as const)
      expect(request.includes(answer.values(name)[0].bytes)).toBe(true);
  });

  it("reads a Windows CA's response", () => {
    const response = readResponse(Asn1.parse(sample('cmc/adcs-response-issued-wstep.der'), 'sample'));
    expect(response!.statuses).toEqual([{ status: 'success', parts: [[1]], text: 'Issued' }]);
  });
});
