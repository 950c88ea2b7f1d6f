import { Injectable } from '@nestjs/common';
import { Enrollment } from '#enrollment/enrollment.js';
import type { Arrival, EnrollmentOutcome } from '#enrollment/model.js';
import { RefusalLog } from '#enrollment/refusal-log.js';
import * as der from '#pki/asn1/der.js';
import { Clock } from '#runtime/clock.js';
import { Answer } from './answer/answer.js';

import { CmcFailure } from './answer/failure.js';
import { echoOf } from './controls/registry.js';
import { ControlServices } from './controls/services.js';
import { encodeBodyPartIds, WHOLE_MESSAGE, type TaggedRequest } from './format/pki-data.js';
import { isKnownBody } from './format/request-body.js';
import { encodeReceipt } from './format/windows.js';
import { KeyChallenges } from './translate/key-challenges.js';
import { RequestTranslator } from './translate/request-translator.js';
import { archivedKeyHashOf } from './translate/windows-archival.js';
import type { FailedLayer, Layer } from './verify/layer.js';

/** An answer may be stored until it is delivered, so neither a refusal nor one to a stranger grows with the message. */
const BRIEF_ECHO_BYTES = 4096;

/** A Simple PKI Response fits a Simple PKI Request, and a message that only fetches (RFC 2797 §4.1, §5.9). */
const prefersSimple = ({ data, parsed: { tasks }, nested }: Layer): boolean =>
  data.isSimple ||
  (data.requests.length + nested.length === 0 && tasks.length > 0 && tasks.every((task) => task.isRetrieval));

/** What a client that sent these controls expects beside the status. */
function addReceipts(layer: Layer, id: number, outcome: EnrollmentOutcome, answer: Answer): void {
  const { isFromWindows, registrationInfo } = layer.parsed;
  if (isFromWindows && outcome.kind === 'issued')
    answer.controls.push({
      name: 'addAttributes',
      value: encodeReceipt(id, outcome.certificate, archivedKeyHashOf(layer, id)),
    });
  if (!isFromWindows && registrationInfo.length > 0 && outcome.requestId) {
    const info = Buffer.from(`bodyPartID=${id}&requestId=${outcome.requestId}`);
    answer.controls.push({ name: 'responseInfo', value: der.octetString(info) });
  }
}

/** Acts on a checked message. Each request, control and nested message gets a status of its own. */
@Injectable()
export class Pipeline {
  constructor(
    private readonly translator: RequestTranslator,
    private readonly enrollment: Enrollment,
    private readonly keyChallenges: KeyChallenges,
    private readonly services: ControlServices,
    private readonly refusalLog: RefusalLog,
    private readonly clock: Clock,
  ) {}

  /** @param whole the body part id that stands for the whole message. */
  async process(layer: Layer | FailedLayer, arrival: Arrival, whole = WHOLE_MESSAGE): Promise<Answer> {
    const answer = new Answer(this.clock.now());
    if (layer.kind === 'open') {
      await this.act(layer, answer);
      return answer;
    }
    const { error, controls, credential } = layer;
    answer.fail(
      whole,
      await this.refusalLog.record(error, { ...arrival, protocol: 'cmc' }, credential?.requester),
    );
    answer.controls.push(...echoOf(controls, BRIEF_ECHO_BYTES));
    answer.profiles.push(credential?.profile);
    return answer;
  }

  /** Requests go before controls, so that one message can renew a certificate and then revoke it. */
  private async act(layer: Layer, answer: Answer): Promise<void> {
    const { data, parsed, origin, protection, prover } = layer;
    answer.profiles.push(prover?.profile, protection.credential?.profile);
    answer.prefersSimple = prefersSimple(layer) && !protection.mac;
    answer.sendsStatusV2 = !parsed.isFromWindows;
    answer.password = protection.mac?.password;

    const failAlone = async (id: number, work: Promise<void>): Promise<void> =>
      work.catch(async (error: unknown) =>
        answer.fail(id, await this.refusalLog.record(error, origin, prover?.requester ?? layer.sender)),
      );
    for (const request of data.requests) await failAlone(request.id, this.enroll(layer, request, answer));
    for (const task of parsed.tasks)
      await failAlone(task.id, task.run({ layer, answer, services: this.services }));

    const { batch } = parsed;
    for (const { id, layer: inner } of layer.nested)
      answer.enclose(id, await this.process(inner, origin), batch?.messages.includes(id) ?? false);
    if (batch) {
      answer.succeed(batch.id, 'Each message of the batch has its response.');
      answer.controls.push({ name: 'batchResponses', value: encodeBodyPartIds(batch.messages) });
    }
    if (answer.statuses.length === 0) answer.succeed(WHOLE_MESSAGE, 'The message holds no request.');

    const isKnown = (prover?.requester ?? layer.sender).kind !== 'anonymous';
    const isServed = answer.issued.length > 0 || (isKnown && answer.summary().status !== 'refused');
    answer.controls.unshift(...echoOf(data.controls, isServed ? Infinity : BRIEF_ECHO_BYTES));
  }

  private async enroll(layer: Layer, body: TaggedRequest, answer: Answer): Promise<void> {
    const { requests } = layer.data;
    // RFC 5272 §3.2.1
    if (!isKnownBody(body) || !requests.every(isKnownBody)) {
      const message =
        'The message holds a request that is neither PKCS#10 nor CRMF, so none of its requests is processed.';
      throw new CmcFailure('unsupported', message, isKnownBody(body) ? {} : { status: 'noSupport' });
    }
    const { request, profile } = await this.translator.translate(layer, body);
    answer.profiles.push(profile);
    let outcome = await this.enrollment.enroll(request, requests.indexOf(body));
    if (outcome.kind === 'challenged') outcome = await this.keyChallenges.answer(layer, body, outcome);
    if (outcome.kind === 'challenged')
      answer.controls.push(await this.keyChallenges.pose(layer, body, request.key.publicKey, outcome));
    addReceipts(layer, body.id, outcome, answer);
    answer.report(body.id, outcome);
  }
}
