import type { Readable } from 'node:stream';
import { Injectable } from '@nestjs/common';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { Settings } from '#config/settings.js';
import { Dispatcher } from '#dispatch/dispatcher.js';
import { plainRefusal, type Protocol, type Reply } from '#dispatch/protocol.js';
import { Registry } from '#dispatch/registry.js';
import { Server } from '#dispatch/server.js';
import { FramedExchange } from '#dispatch/tcp/framed-exchange.js';
import { isFrame } from '#dispatch/tcp/frames.js';
import type { Resource } from '#dispatch/transport.js';
import type { Arrival } from '#enrollment/model.js';
import { asRefusal } from '#enrollment/refusal.js';
import { newId } from '#runtime/ids.js';
import { peerAddress } from '#runtime/listen.js';
import { Log } from '#runtime/log.js';
import { UploadFailure, Uploads } from './uploads.js';

type Request = FastifyRequest<{ Params: Partial<Record<string, string>>; Body: Buffer | undefined }>;

const ANY_PROTOCOL = ['/enroll', '/enroll/:profile'];
const NO_BODY = Buffer.alloc(0);

function arrivalOf(request: Request): Arrival {
  return {
    exchangeId: newId(),
    transport: 'http',
    peer: peerAddress(request.ip),
    profile: request.params.profile,
  };
}

type Answer = Pick<Reply, 'bytes' | 'mediaType'> & Partial<Reply>;

/** Old clients post a frame of CMP over TCP under either type, and expect their own back. */
function frameTypeOf({ raw }: Request): string {
  const polling = 'application/pkixcmp-poll';
  return raw.rawHeaders.some((text) => text.toLowerCase().startsWith(polling))
    ? polling
    : 'application/pkixcmp';
}

function send(
  response: FastifyReply,
  { bytes, mediaType, fileExtension, httpStatus = 200 }: Answer,
): FastifyReply {
  // RFC 2797 §7.1
  if (fileExtension && mediaType.startsWith('application/pkcs7-mime'))
    void response.header('content-disposition', `attachment; filename="response.${fileExtension}"`);
  // An answer is for one request only, and no proxy may keep it.
  return response.code(httpStatus).type(mediaType).header('cache-control', 'no-store').send(bytes);
}

const sendText = (response: FastifyReply, status: number, text: string): FastifyReply =>
  response.code(status).type('text/plain; charset=utf-8').send(`${text}\n`);

/** The routes of the public port. Protocols and other modules bring theirs through the registry. */
@Injectable()
export class Routes {
  constructor(
    private readonly registry: Registry,
    private readonly dispatcher: Dispatcher,
    private readonly framed: FramedExchange,
    private readonly server: Server,
    private readonly settings: Settings,
    private readonly log: Log,
  ) {}

  addTo(app: FastifyInstance): void {
    // Clients send every media type, a malformed one, or none. The content decides.
    const uploads = new Uploads(this.settings.limits.messageSize);
    app.addContentTypeParser('application/octet-stream', (_request: FastifyRequest, body: Readable) =>
      uploads.read(body),
    );
    app.addHook('onRequest', (request, response, done) => {
      request.raw.headers['content-type'] = 'application/octet-stream';
      void response.header('x-content-type-options', 'nosniff');
      done();
    });

    for (const path of ANY_PROTOCOL) this.addEnrollment(app, path, undefined);
    for (const protocol of this.registry.protocols)
      for (const path of protocol.paths) this.addEnrollment(app, path, protocol);
    for (const resource of this.registry.resources) this.addResource(app, resource);

    app.get('/healthz', (_request, response) => sendText(response, 200, 'ok'));
    app.get('/readyz', async (_request, response) =>
      (await this.server.isReady()) ? sendText(response, 200, 'ready') : sendText(response, 503, 'not ready'),
    );
    app.setNotFoundHandler((_request, response) =>
      sendText(
        response,
        404,
        'There is nothing at this address. Requests go by POST to /enroll; the CA certificate is at /ca/default.pem.',
      ),
    );
    app.setErrorHandler((error, _request, response) => {
      if (error instanceof UploadFailure) return sendText(response, error.httpStatus, error.message);
      this.log.error('an HTTP request failed', error);
      return send(response, plainRefusal(asRefusal(error)));
    });
  }

  private addEnrollment(app: FastifyInstance, url: string, protocol: Protocol | undefined): void {
    app.get(url, (_request, response) =>
      sendText(response.header('allow', 'POST'), 405, 'Send the request by POST.'),
    );
    app.route({
      method: 'POST',
      url,
      handler: async (request: Request, response) => send(response, await this.answer(request, protocol)),
      errorHandler: (error, request: Request, response) => {
        const { refusal, httpStatus } =
          error instanceof UploadFailure ? error : { refusal: error, httpStatus: 500 };
        void this.dispatcher
          .refuse(refusal, arrivalOf(request), protocol)
          .then((reply) => send(response, { ...reply, httpStatus }));
      },
    });
  }

  private async answer(request: Request, protocol: Protocol | undefined): Promise<Answer> {
    const { body = NO_BODY } = request;
    if (!isFrame(body)) return this.dispatcher.dispatch(body, arrivalOf(request), protocol);
    return {
      bytes: await this.framed.answer(body, arrivalOf(request), protocol),
      mediaType: frameTypeOf(request),
    };
  }

  private addResource(app: FastifyInstance, resource: Resource): void {
    app.route({
      method: resource.method,
      url: resource.path,
      handler: async (request: Request, response) => {
        const query = new URLSearchParams(request.url.replace(/^[^?]*/, ''));
        const result = await resource.serve({
          parameters: request.params,
          query,
          body: request.body ?? NO_BODY,
        });
        if (!result) return sendText(response, 404, 'There is nothing at this address.');
        return response
          .type(result.mediaType)
          .headers({ 'cache-control': 'no-cache', ...result.headers })
          .send(result.bytes);
      },
    });
  }
}
