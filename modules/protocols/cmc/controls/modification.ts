// An RA's changes to a request. They count like the client's own fields: the profile still decides.
import { Refusal } from '#enrollment/refusal.js';
import { checkExtensionCount } from '#enrollment/request-size.js';
import { Tag } from '#pki/asn1/tags.js';
import { readCertTemplate, type CertTemplate } from '#pki/crmf/crmf.js';
import { malformed } from '#pki/errors.js';
import { readExtensions } from '#pki/x509/extensions.js';
import type { ControlHandler, ModifiableFields } from './parsed-controls.js';
import { pathsTo } from './ra.js';

/** Each field that the template has, and each of its extensions, replaces the request's or removes it. */
function modified(request: ModifiableFields, template: CertTemplate, replaces: boolean): ModifiableFields {
  const field = <T>(asked: T | undefined, stated: T | undefined): T | undefined =>
    stated === undefined ? asked : replaces ? stated : undefined;
  const touched = new Set(template.extensions.map(({ id }) => id));
  const untouched = request.extensions.filter(({ id }) => !touched.has(id));
  return {
    subject: field(request.subject, template.subject),
    validity: {
      notBefore: field(request.validity?.notBefore, template.notBefore),
      notAfter: field(request.validity?.notAfter, template.notAfter),
    },
    extensions: replaces ? [...untouched, ...template.extensions] : untouched,
  };
}

/** RFC 2797 §5.5 */
const addExtensions: ControlHandler = {
  name: 'addExtensions',
  repeats: true,
  isForRa: true,
  read(value, { id, parsed }) {
    const fields = value.fields('AddExtensions');
    const paths = pathsTo(fields.next('message reference'), fields.next('request list'));
    const extensions = readExtensions(fields.next('extensions'));
    checkExtensionCount(extensions);
    for (const path of paths) {
      for (const extension of extensions) {
        const place = `${path.join('/')} ${extension.id}`;
        if (parsed.addedExtensions.has(place))
          throw malformed(`The extension ${extension.id} is added twice to one request.`);
        parsed.addedExtensions.add(place);
      }
      parsed.direct({
        kind: 'change',
        control: id,
        path,
        apply: (request) => modified(request, { extensions }, true),
      });
    }
  },
};

/** RFC 5272 §6.5.1 */
const modCertTemplate: ControlHandler = {
  name: 'modCertTemplate',
  repeats: true,
  isForRa: true,
  read(value, { id, parsed }) {
    const fields = value.fields('ModCertTemplate');
    const paths = pathsTo(fields.next('message reference'), fields.next('request list'));
    const replaces = fields.optional(Tag.boolean)?.boolean('replace flag') ?? true;
    const template = readCertTemplate(fields.next('certificate template'));
    checkExtensionCount(template.extensions);
    if (template.publicKey ?? template.keyAlgorithm)
      throw new Refusal(
        'unsupported',
        'The key of a request cannot be changed, since its proof of possession would not hold.',
      );
    for (const path of paths)
      parsed.direct({
        kind: 'change',
        control: id,
        path,
        apply: (request) => modified(request, template, replaces),
      });
  },
};

export const MODIFICATION_CONTROLS = [addExtensions, modCertTemplate];
