const idIt = (number: number): string => `1.3.6.1.5.5.7.4.${number}`;

/** What general messages carry (RFC 4210 §5.3.19, and RFC 9810 §5.3.19 for those above 16). */
export const GeneralInfo = {
  caProtEncCert: idIt(1),
  signKeyPairTypes: idIt(2),
  encKeyPairTypes: idIt(3),
  preferredSymmAlg: idIt(4),
  caKeyUpdateInfo: idIt(5),
  currentCrl: idIt(6),
  unsupportedOids: idIt(7),
  keyPairParamReq: idIt(10),
  keyPairParamRep: idIt(11),
  implicitConfirm: idIt(13),
  confirmWaitTime: idIt(14),
  suppLangTags: idIt(16),
  caCerts: idIt(17),
  rootCaKeyUpdate: idIt(18),
  certReqTemplate: idIt(19),
  rootCaCert: idIt(20),
  crlStatusList: idIt(22),
  crls: idIt(23),
} as const;

/** In the order of their numbers under id-it, from 1. */
const NAMES = [
  ...[
    'caProtEncCert',
    'signKeyPairTypes',
    'encKeyPairTypes',
    'preferredSymmAlg',
    'caKeyUpdateInfo',
    'currentCRL',
  ],
  ...['unsupportedOIDs', 'subscriptionRequest', 'subscriptionResponse', 'keyPairParamReq', 'keyPairParamRep'],
  ...['revPassphrase', 'implicitConfirm', 'confirmWaitTime', 'origPKIMessage', 'suppLangTags', 'caCerts'],
  ...['rootCaKeyUpdate', 'certReqTemplate', 'rootCaCert', 'certProfile', 'crlStatusList', 'crls'],
];

/** The name that the RFCs give an info type, or else its OID. */
export const infoNameOf = (oid: string): string => NAMES.find((_, index) => idIt(index + 1) === oid) ?? oid;
