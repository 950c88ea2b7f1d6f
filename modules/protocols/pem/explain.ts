import { nameQuirks } from '#dispatch/explain/certification-requests.js';
import { together, type Explainer, type Finding } from '#dispatch/explain/explainer.js';
import { RSA_ENCRYPTION } from '#pki/crypto/public-key.js';
import { attempt } from '#pki/errors.js';
import { quoted } from '#pki/text.js';
import { formatName, sameName } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { readPemMessages, type PemMessage, type SignedMessage } from './format/message.js';
import { checkRequest, verifiedText } from './verification.js';

async function explainSigned(message: SignedMessage): Promise<Omit<Finding, 'protocol'>> {
  const { originator, issuerCertificates, mic, contentDomain } = message;
  const { subject, issuer, publicKey } = originator;
  const verdict = attempt(() => verifiedText(message)) ? 'verifies' : 'does not verify';
  const common = {
    sender: formatName(subject),
    protection: `MIC (${quoted(mic.algorithms.join())}), which ${verdict} under the Originator-Certificate`,
    quirks: [
      ...nameQuirks(subject),
      publicKey.type === 'rsa' &&
        publicKey.algorithm !== RSA_ENCRYPTION &&
        `The RSA key has the OID ${publicKey.algorithm}.`,
      mic.algorithms[0]?.toUpperCase() === 'RSA' && 'MIC-Info names the key algorithm before the digest.',
    ],
  };
  const { possession } = await checkRequest(message);
  if (possession.kind === 'valid' || sameName(subject, issuer)) {
    const asked = {
      subject,
      names: [],
      extensions: [],
      key: { kind: 'supplied', publicKey, possession },
    } as const;
    return {
      ...common,
      type: 'PEM certification request',
      details: { contentDomain },
      requests: [{ asked, controls: [] }],
    };
  }
  return {
    ...common,
    type: 'PEM certification reply or signed mail, since its certificate is not self-signed',
    details: {
      contentDomain,
      certificate: `${formatSerial(originator.serial)}, issued by ${formatName(issuer)}`,
      path: issuerCertificates.map((link) => formatName(link.subject)),
    },
  };
}

async function explainMessage(message: PemMessage): Promise<Omit<Finding, 'protocol'>> {
  switch (message.kind) {
    case 'signed':
      return explainSigned(message);
    case 'crls':
      return {
        type: 'PEM CRL-storage request or CRL-retrieval reply',
        details: {
          crls: message.crls.map(({ issuer, entries }) => `${formatName(issuer)}: ${entries.length} entries`),
        },
      };
    case 'crl-retrieval':
      return { type: 'PEM CRL-retrieval request', details: { issuers: message.issuers.map(formatName) } };
    case 'unsupported':
      return { type: 'privacy-enhanced message', problem: message.problem };
  }
}

export const pemExplainer: Explainer = {
  protocol: 'pem',
  type: 'privacy-enhanced message',
  recognizes: ({ kind }) => kind === 'text',
  async explain(input) {
    const findings: Finding[] = [];
    for (const message of input.kind === 'text' ? readPemMessages(input.text) : [])
      findings.push({ protocol: 'pem', version: message.processType, ...(await explainMessage(message)) });
    return together(findings);
  },
};
