import { Refusal } from '#enrollment/refusal.js';
import { holderIdOf } from '#enrollment/requester.js';
import { isNamedBy } from '#pki/cms/identifier.js';
import { readCertId, type CertId } from '#pki/crmf/crmf.js';
import { quoted } from '#pki/text.js';
import { formatName, readName } from '#pki/x509/name.js';
import type { ControlHandler, TaskContext } from './parsed-controls.js';

/** What is unconfirmed is not there yet, and what is not to be published is there only for its holder. */
async function findCertificate(
  reference: CertId,
  { layer, services }: TaskContext,
): Promise<Buffer | undefined> {
  const row = await services.finder.find(reference);
  if (
    row &&
    row.status !== 'unconfirmed' &&
    !row.concealed &&
    (row.publish || holderIdOf(layer.sender) === row.id)
  )
    return row.der;
  const chains = (await services.issuers.keys()).flatMap(({ chain }) => chain);
  return chains.find((certificate) => isNamedBy(reference, certificate))?.der;
}

/** RFC 2797 §5.9 */
const getCert: ControlHandler = {
  name: 'getCert',
  repeats: true,
  read(value, { id, parsed }) {
    const reference = readCertId(value);
    const run = async (context: TaskContext): Promise<void> => {
      const certificate = await findCertificate(reference, context);
      if (!certificate)
        throw new Refusal(
          'unknown-certificate',
          'No certificate with that issuer and serial number is published here.',
        );
      context.answer.certificates.push(certificate);
      context.answer.succeed(id, 'The certificate is enclosed.');
    };
    parsed.tasks.push({ id, run, isRetrieval: true });
  },
};

/** RFC 2797 §5.10. Only the present, complete CRL of each key is kept, so the other fields choose nothing. */
const getCrl: ControlHandler = {
  name: 'getCRL',
  repeats: true,
  read(value, { id, parsed }) {
    const issuer = readName(value.fields('GetCRL').next('issuer'));
    const run = async ({ answer, services }: TaskContext): Promise<void> => {
      const keys = await services.issuers.keysNamed(issuer);
      const crls = (await Promise.all(keys.map((key) => services.crls.current(key)))).filter(
        (crl) => crl !== undefined,
      );
      if (crls.length === 0)
        throw new Refusal('unknown-certificate', `There is no CRL of ${quoted(formatName(issuer))} here.`);
      answer.crls.push(...crls);
      answer.succeed(id, 'The CRL is enclosed.');
    };
    parsed.tasks.push({ id, run, isRetrieval: true });
  },
};

export const RETRIEVAL_CONTROLS = [getCert, getCrl];
