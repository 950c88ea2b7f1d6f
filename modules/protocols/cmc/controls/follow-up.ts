// What a client sends after its request: a query, a confirmation, or word that it gives up.
import { Refusal } from '#enrollment/refusal.js';
import { identify, type Requester } from '#enrollment/requester.js';
import type { Part } from '#enrollment/transactions.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import { readIssuerAndSerial, type IssuerAndSerial } from '#pki/cms/identifier.js';
import { sha256 } from '#pki/crypto/digest.js';
import { malformed } from '#pki/errors.js';
import { readGeneralName } from '#pki/x509/general-name.js';

import { valuesOf, type PkiData } from '../format/pki-data.js';
import { readStatus, type StatusInfo } from '../format/status.js';
import { isSignedWith, type Layer } from '../verify/layer.js';
import type { ControlHandler, TaskContext } from './parsed-controls.js';

/** Clients pick ids as small as 1, so an id means something only together with its sender, and never conflicts. */
export function transactionOf(
  { parsed }: Layer,
  requester: Requester,
): { id: string; opening: Buffer } | undefined {
  if (parsed.transactionId === undefined || requester.kind === 'anonymous') return undefined;
  const opening = sha256(Buffer.from(`${identify(requester).key}/${parsed.transactionId.toString(16)}`));
  return { id: opening.toString('hex'), opening };
}

/**
 * Who speaks for a request: its own key, its requester, or an RA that made it and forwards this message.
 * An identity proof covers no control and can be replayed, so it counts only where nothing is destroyed.
 */
function speakerFor(part: Part, layer: Layer, isHarmless: boolean): Requester | undefined {
  const { sender, prover, forwarders } = layer;
  const key = part.publicKey();
  const others = isHarmless ? [prover, ...forwarders].flatMap((party) => party?.requester ?? []) : [];
  const speaker =
    key && isSignedWith(layer, key)
      ? sender
      : [sender, ...others].find((requester) => requester.kind !== 'anonymous' && part.isFrom(requester));
  if (speaker) part.checkAlgorithms(layer.origin.algorithms);
  return speaker;
}

/** RFC 2797 §5.13 */
const queryPending: ControlHandler = {
  name: 'queryPending',
  repeats: true,
  read(value, { id, parsed }) {
    const token = value.octets('pendToken').toString();
    const run = async ({ layer, answer, services }: TaskContext): Promise<void> => {
      const part = await services.transactions.findRequest(token);
      const outcome = part && speakerFor(part, layer, true) ? await part.outcome() : undefined;
      // These two may only leave encrypted, in answer to the request itself.
      if (!outcome || outcome.kind === 'challenged' || (outcome.kind === 'issued' && outcome.concealed)) {
        const message =
          "There is no such request of this sender. Sign the query with the request's key, or as the request was signed.";
        throw new Refusal('unknown-transaction', message);
      }
      answer.report(id, outcome);
    };
    parsed.tasks.push({ id, run });
  },
};

/** IssuerAndSerialNumber, or in RFC 2797 IssuerSerial, which has GeneralNames in place of the name. */
function readCmcCertId(node: Asn1): IssuerAndSerial {
  const fields = node.fields('CMCCertId');
  const [first] = fields.next('issuer').children;
  if (first?.contextTag === undefined) return readIssuerAndSerial(node);
  const issuer = readGeneralName(first).name;
  if (!issuer) throw malformed('The issuer in a CMCCertId must be a directory name.');
  return { issuer, serial: fields.next('serial number').bigint('serial number') };
}

const objections = new WeakMap<PkiData, StatusInfo | undefined>();

/** Read once for a message, however many controls ask. */
function objectionIn(data: PkiData): StatusInfo | undefined {
  if (!objections.has(data)) {
    const values = [...valuesOf(data.controls, 'statusInfoV2'), ...valuesOf(data.controls, 'statusInfo')];
    objections.set(
      data,
      values.map(readStatus).find(({ status }) => status !== 'success'),
    );
  }
  return objections.get(data);
}

/** RFC 2797 §5.14. Beside a status that is no success, it rejects the certificate (RFC 5272 §6.14). */
const confirmCertAcceptance: ControlHandler = {
  name: 'confirmCertAcceptance',
  repeats: true,
  read(value, { id, parsed, data }) {
    const reference = readCmcCertId(value);
    const objection = objectionIn(data);
    const run = async ({ layer, answer, services }: TaskContext): Promise<void> => {
      const row = await services.finder.find(reference);
      // For a concealed certificate the confirmation is the proof of possession, which takes its hash.
      const part =
        row?.requestId && !row.concealed ? await services.transactions.findRequest(row.requestId) : undefined;
      const speaker = part && speakerFor(part, layer, !objection);
      if (!speaker)
        throw new Refusal(
          'unknown-certificate',
          'No certificate with that issuer and serial number was issued to this sender.',
        );
      await services.transactions.confirm(speaker, [{ part, accepted: !objection, note: objection?.text }]);
      answer.profiles.push(part.profile);
      answer.confirmations.push({ requestId: part.requestId, state: objection ? 'revoked' : 'confirmed' });
      answer.succeed(
        id,
        objection ? 'The rejected certificate is revoked.' : 'The certificate is confirmed.',
      );
    };
    parsed.tasks.push({ id, run });
  },
};

/** By itself, a status that is no success ends the transaction (RFC 2797 §5.7, step 3). */
const statuses = (['statusInfo', 'statusInfoV2'] as const).map((name): ControlHandler => ({
  name,
  repeats: true,
  read(value, { id, parsed, data }) {
    const { status, text } = readStatus(value);
    if (status === 'success' || valuesOf(data.controls, 'confirmCertAcceptance').length > 0) return;
    const run = async ({ layer, answer, services }: TaskContext): Promise<void> => {
      const transaction = transactionOf(layer, layer.sender);
      const parts = transaction
        ? await services.transactions.find(layer.origin.protocol, transaction.id)
        : [];
      if (parts.length === 0) {
        const message = 'There is no such transaction of this signer. A request that is left alone lapses.';
        throw new Refusal('unknown-transaction', message);
      }
      for (const part of parts) part.checkAlgorithms(layer.origin.algorithms);
      await services.transactions.abandon(layer.sender, parts, text);
      answer.succeed(id, 'The transaction is ended.');
    };
    parsed.tasks.push({ id, run });
  },
}));

export const FOLLOW_UP_CONTROLS = [queryPending, confirmCertAcceptance, ...statuses];
