import { refusedByGateway } from '#dispatch/client/answers.js';
import {
  extensionsOf,
  type Client,
  type ClientRequest,
  type Peer,
  type Step,
} from '#dispatch/client/client.js';
import { OperatorError } from '#runtime/operator-error.js';
import { CmpClient, type Progress } from './client/cmp-client.js';
import { ServerRefusal } from './client/errors.js';
import { MEDIA_TYPE } from './format/message.js';

function inWords(error: unknown): never {
  throw error instanceof ServerRefusal ? refusedByGateway(error.message) : error;
}

/** An initialization request under a shared secret (RFC 4210 Appendix D.4). */
async function enroll(request: ClientRequest, { carry, trusted }: Peer): Promise<Step> {
  const { subject, signer, reference, secret } = request;
  if (!reference || !secret) throw new OperatorError('CMP needs --ref and --secret.');
  const client = new CmpClient({
    url: '',
    trusted,
    credential: { kind: 'secret', reference, secret: Buffer.from(secret) },
    carry: async (message) => ({ status: 200, body: await carry(message, MEDIA_TYPE) }),
  });
  const asked = {
    type: 'ir',
    subject,
    publicKey: signer.publicKey,
    extensions: extensionsOf(request),
    possession: signer,
  } as const;
  const goOn = async (progress: Progress): Promise<Step> => {
    if (progress.kind === 'waiting')
      return {
        kind: 'pending',
        text: 'The request waits.',
        askAgain: () => client.poll(asked, progress.next).then(goOn).catch(inWords),
      };
    const problem =
      progress.kind === 'unacceptable'
        ? `The certificate is not accepted, since ${progress.problem}.`
        : undefined;
    await client.confirm(progress.certificate, progress.next, problem);
    if (problem) throw new OperatorError(problem);
    return { kind: 'issued', certificate: progress.certificate };
  };
  return client.request(asked).then(goOn).catch(inWords);
}

export const cmpClient: Client = { format: 'cmp', enroll };
