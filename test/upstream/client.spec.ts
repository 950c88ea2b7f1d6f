import { describe, expect, it } from 'vitest';
import { CmpClient } from '#modules/protocols/cmp/client/cmp-client.js';
import { generatePrivateKey } from '#pki/crypto/key-generation.js';
import { createSigner } from '#pki/crypto/signature.js';
import { parseName } from '#pki/x509/name-parser.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();

async function newOrder(type, more = {}) {
  const signer = createSigner(await generatePrivateKey('P-256'));
  return {
    type,
    subject: parseName('CN=client'),
    publicKey: signer.publicKey,
    extensions: [],
    possession: signer,
    ...more,
  };
}

const withSecret = (reference: string, secret: string) =>
  new CmpClient({
    url: `${gateway.url}/cmp`,
    trusted: [],
    credential: { kind: 'secret', reference, secret: Buffer.from(secret) },
  });

describe('the CMP client', () => {
  it('learns its CA under a MAC, and then renews and revokes with the certificate', async () => {
    const { ref, secret } = await gateway.token();
    const order = await newOrder('ir');
    const first = await withSecret(ref, secret).request(order);
    await withSecret(ref, secret).confirm(first.certificate, first.next);

    const { certificate, chain } = first;
    const credential = {
      kind: 'certificate',
      certificate,
      chain: [certificate, ...chain],
      signer: order.possession,
    };
    const holder = new CmpClient({ url: `${gateway.url}/cmp`, trusted: chain, credential });
    const second = await holder.request(await newOrder('kur', { renews: certificate }));
    await holder.confirm(second.certificate, second.next);
    await holder.revoke({ ...second.certificate, reason: 'superseded' });
    expect((await holder.currentCrl()).entries).toMatchObject([
      { serial: second.certificate.serial, reason: 'superseded' },
    ]);
  });

  it('quotes an error that it cannot verify, without taking it as a refusal', async () => {
    const { ref } = await gateway.token();
    await expect(withSecret(ref, 'not the secret').request(await newOrder('ir'))).rejects.toThrow(
      /not believed: its signer .* It claims this error: .*badMessageCheck/,
    );
  });
});
