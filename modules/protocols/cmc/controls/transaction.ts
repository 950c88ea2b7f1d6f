// RFC 2797 §5.4, §5.6
import * as der from '#pki/asn1/der.js';
import { publicRandomBytes } from '#pki/crypto/random.js';
import type { ControlHandler } from './parsed-controls.js';

const NONCE_BYTES = 16;

const transactionId: ControlHandler = {
  name: 'transactionId',
  read(value, { parsed }) {
    parsed.transactionId = value.bigint('transactionId');
  },
  echo: (value) => [{ name: 'transactionId', value: der.integer(value.bigint('transactionId')) }],
};

const senderNonce: ControlHandler = {
  name: 'senderNonce',
  read: (value) => void value.octets('senderNonce'),
  echo: (value) => [
    { name: 'recipientNonce', value: der.octetString(value.octets('senderNonce')) },
    { name: 'senderNonce', value: der.octetString(publicRandomBytes(NONCE_BYTES)) },
  ],
};

/** Not compared with anything: a replayed message only ever gets the outcome of the first. */
const recipientNonce: ControlHandler = {
  name: 'recipientNonce',
  read: (value) => void value.octets('recipientNonce'),
};

const dataReturn: ControlHandler = {
  name: 'dataReturn',
  repeats: true,
  read: (value) => void value.octets('dataReturn'),
  echo: (value) => [{ name: 'dataReturn', value: der.octetString(value.octets('dataReturn')) }],
};

export const TRANSACTION_CONTROLS = [transactionId, senderNonce, recipientNonce, dataReturn];
