// The request is SEQUENCE { secret UTF8String, request CertificationRequest }, and the answer a bare certificate.
import { readPkcs10, Refusal, type Message } from 'enrollgate';

const UTF8_STRING = 0x0c;

interface PasswordRequest {
  readonly secret: string;
  readonly request: ReturnType<typeof readPkcs10>;
}

export const isPasswordRequest = (message: Message): boolean =>
  message.kind === 'ber' && message.node.children[0]?.tag === UTF8_STRING;

export function readPasswordRequest(message: Message): PasswordRequest {
  const [secret, body] = message.kind === 'ber' ? message.node.children : [];
  if (!secret || !body) throw new Refusal('malformed', 'The message has no PKCS#10 request.');
  return { secret: secret.text('secret'), request: readPkcs10(body) };
}
