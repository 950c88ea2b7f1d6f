// Every message meets the profile's bar for algorithms, not only the one that asks for a certificate.
import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { encodeDigestAlgorithm } from '#pki/crypto/digest.js';
import { createSigner } from '#pki/crypto/signature.js';
import { CmcClient, fullRequest, nonce } from '../support/cmc-messages.js';
import { newRsaKey } from '../support/cmp-crypto.js';
import { certStatus, cmpMessage, ir, request, typeAndValue } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';
import { rightsClient } from './support.js';

const gateway = useGateway();
const { certConf, enroll, grantRa, nest, pollReq, send, statusOf } = rightsClient(gateway);
const key = newRsaKey();

describe.each([
  ['default', ['badAlg'], 'unconfirmed'],
  ['tolerant', [], 'active'],
])('MD5 under the profile %s', (profile, failures, status) => {
  async function holder() {
    await gateway.profile({ name: 'tolerant', weakAlgorithms: ['md5'] });
    const own = await enroll('CN=device', { profile, key });
    const renewal = await send(request('kur', own.signed));
    return { ...own, renewal, withMd5: { ...own.signed, signer: createSigner(key, 'md5') } };
  }

  it('protects a pollReq and a certConf', async () => {
    const { withMd5, renewal } = await holder();
    expect((await pollReq({ ...withMd5, ...renewal.next }, 0)).failures).toEqual(failures);
    expect(
      (await certConf({ ...withMd5, ...renewal.next }, certStatus(renewal.certificate.der))).failures,
    ).toEqual(failures);
    expect(await statusOf(renewal.certificate)).toBe(status);
  });

  it('makes the certHash', async () => {
    const { signed, renewal } = await holder();
    const hash = der.octetString(createHash('md5').update(renewal.certificate.der).digest());
    const stated = der.sequence(hash, der.integer(0), der.explicit(0, encodeDigestAlgorithm('md5')));
    expect((await certConf({ ...signed, ...renewal.next, pvno: 3 }, stated)).failures).toEqual(failures);
  });

  it('protects a genm, whichever profile its address names', async () => {
    const genm = await cmpMessage(
      'genm',
      der.sequence(typeAndValue('1.3.6.1.5.5.7.4.2')),
      (await holder()).withMd5,
    );
    for (const path of ['/cmp', '/cmp/legacy']) expect((await send(genm, path)).failures).toEqual(failures);
  });

  it("protects an RA's nested message", async () => {
    const { withMd5, certificate } = await holder();
    await grantRa(certificate, profile);
    expect((await nest(withMd5, ir({ token: await gateway.token() }))).failures).toEqual(failures);
  });

  it('protects a confirmation in CMC', async () => {
    const { certificate, renewal } = await holder();
    const named = der.sequence(renewal.certificate.issuer.der, der.integer(renewal.certificate.serial));
    const controls = [nonce(), ['confirmCertAcceptance', named]];
    await new CmcClient(gateway).send(fullRequest({ controls }, { key, certificate, hash: 'md5' }));
    expect(await statusOf(renewal.certificate)).toBe(status);
  });
});
