/** RFC 2797 §3.1, §3.2 */
export const PKI_DATA = '1.3.6.1.5.5.7.12.2';
export const PKI_RESPONSE = '1.3.6.1.5.5.7.12.3';

const cmc = (arc: number): string => `1.3.6.1.5.5.7.7.${arc}`;

/** RFC 2797 §5, RFC 5272 §6, RFC 6402 §2.2 and §2.8, and the one that Windows adds. */
export const ControlType = {
  statusInfo: cmc(1),
  identification: cmc(2),
  identityProof: cmc(3),
  dataReturn: cmc(4),
  transactionId: cmc(5),
  senderNonce: cmc(6),
  recipientNonce: cmc(7),
  addExtensions: cmc(8),
  encryptedPOP: cmc(9),
  decryptedPOP: cmc(10),
  lraPOPWitness: cmc(11),
  getCert: cmc(15),
  getCRL: cmc(16),
  revokeRequest: cmc(17),
  regInfo: cmc(18),
  responseInfo: cmc(19),
  queryPending: cmc(21),
  popLinkRandom: cmc(22),
  popLinkWitness: cmc(23),
  confirmCertAcceptance: cmc(24),
  statusInfoV2: cmc(25),
  trustedAnchors: cmc(26),
  authData: cmc(27),
  batchRequests: cmc(28),
  batchResponses: cmc(29),
  publishCert: cmc(30),
  modCertTemplate: cmc(31),
  controlProcessed: cmc(32),
  popLinkWitnessV2: cmc(33),
  identityProofV2: cmc(34),
  raIdentityWitness: cmc(35),
  changeSubjectName: cmc(36),
  responseBody: cmc(37),
  addAttributes: '1.3.6.1.4.1.311.10.10.1',
} as const;

export type ControlName = keyof typeof ControlType;

export const controlNameOf = (type: string): ControlName | undefined =>
  (Object.keys(ControlType) as ControlName[]).find((name) => ControlType[name] === type);
