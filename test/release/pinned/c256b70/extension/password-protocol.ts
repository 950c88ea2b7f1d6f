// The request is SEQUENCE { secret UTF8String, request CertificationRequest }, and the answer a bare certificate.
import { fingerprintOf, fromPkcs10, plainRefusal, readPkcs10, Refusal, summarize } from 'enrollgate';
import type { Authenticator, Enrollment, Protocol } from 'enrollgate';

const UTF8_STRING = 0x0c;

export const passwordProtocol = (authenticator: Authenticator, enrollment: Enrollment): Protocol => ({
  name: 'password',
  paths: ['/password'],

  recognizes: (message) => message.kind === 'ber' && message.node.children[0]?.tag === UTF8_STRING,

  async handle(message, arrival) {
    const [secret, body] = message.kind === 'ber' ? message.node.children : [];
    if (!secret || !body) throw new Refusal('malformed', 'The message has no PKCS#10 request.');
    const request = readPkcs10(body);
    const { requester } = await authenticator.tokenWithSecret(arrival, secret.text('secret'));
    const outcome = await enrollment.enroll({
      ...fromPkcs10(request),
      kind: 'initial',
      requester,
      origin: { ...arrival, protocol: 'password', version: '1', algorithms: [], defaultProfile: 'default' },
      repeat: {
        fingerprint: fingerprintOf(request.signedBytes, secret.bytes.toString('hex')),
        reusable: true,
      },
      confirmation: 'none',
    });
    const status = summarize([outcome]);
    return outcome.kind === 'issued'
      ? { ...status, bytes: outcome.certificate, mediaType: 'application/pkix-cert', fileExtension: 'cer' }
      : { ...status, bytes: Buffer.from(status.summary), mediaType: 'text/plain', fileExtension: 'txt' };
  },

  refuse: (refusal) => Promise.resolve(plainRefusal(refusal)),
});
