import { CrmfControl } from '#pki/crmf/crmf.js';
import { Pkcs10Attribute } from '#pki/csr/pkcs10.js';
import { ExtensionId, KEY_PURPOSES } from '#pki/x509/extensions.js';

const MICROSOFT = '1.3.6.1.4.1.311';

const OIDS: Readonly<Record<string, string>> = {
  ...ExtensionId,
  ...KEY_PURPOSES,
  ...CrmfControl,
  ...Pkcs10Attribute,
  unstructuredName: '1.2.840.113549.1.9.2',
  smimeCapabilities: '1.2.840.113549.1.9.15',
  friendlyName: '1.2.840.113549.1.9.20',
  popLinkWitness: '1.3.6.1.5.5.7.7.23',
  popLinkWitnessV2: '1.3.6.1.5.5.7.7.33',
  changeSubjectName: '1.3.6.1.5.5.7.7.36',
  'Microsoft renewal certificate': `${MICROSOFT}.13.1`,
  'Microsoft name and value': `${MICROSOFT}.13.2.1`,
  'Microsoft key provider': `${MICROSOFT}.13.2.2`,
  'Microsoft OS version': `${MICROSOFT}.13.2.3`,
  'Microsoft template name': `${MICROSOFT}.20.2`,
  'Microsoft template': `${MICROSOFT}.21.7`,
  'Microsoft application policies': `${MICROSOFT}.21.10`,
  'Microsoft client': `${MICROSOFT}.21.20`,
};

const LABELS = new Map(Object.entries(OIDS).map(([label, oid]) => [oid, label]));

export const labelOf = (oid: string): string => LABELS.get(oid) ?? oid;
