// A finding in words, as `inspect` and the timeline show it.
import type { Asked, Finding, FoundRequest } from '#dispatch/explain/explainer.js';
import { labelOf } from '#dispatch/explain/labels.js';
import { describeKey, keyFingerprint } from '#pki/crypto/public-key.js';
import type { Possession } from '#pki/csr/possession.js';
import { attempt } from '#pki/errors.js';
import {
  basicConstraintsIn,
  ExtensionId,
  KEY_PURPOSES,
  keyPurposesIn,
  keyUsagesIn,
  type Extension,
} from '#pki/x509/extensions.js';
import { formatGeneralName } from '#pki/x509/general-name.js';
import { hostsOnlyInCommonName } from '#pki/x509/hosts.js';
import { formatName } from '#pki/x509/name.js';

export interface InspectedRequest {
  /** Its certReqId or body part id. */
  readonly id?: string;
  readonly subject: string;
  readonly names: readonly string[];
  readonly key: string | null;
  readonly keyFingerprint: string | null;
  readonly possession: Possession['kind'];
  /** Why possession is invalid or unsupported, or how it is deferred. */
  readonly possessionNote?: string;
  readonly algorithms: readonly string[];
  readonly extensions: readonly string[];
  /** Controls and attributes. The value of a secret is left out. */
  readonly controls: readonly string[];
  /** Why the certificate that it asks for may not serve its purpose. */
  readonly warning?: string;
}

export interface Inspection extends Omit<Finding, 'requests' | 'quirks' | 'algorithms'> {
  readonly requests: readonly InspectedRequest[];
  readonly quirks: readonly string[];
}

function describeExtension(extension: Extension): string {
  const values = attempt((): readonly string[] | undefined => {
    if (extension.id === ExtensionId.basicConstraints)
      return [basicConstraintsIn([extension]).isCa ? 'CA:TRUE' : 'CA:FALSE'];
    return keyUsagesIn([extension]) ?? keyPurposesIn([extension])?.map(labelOf);
  });
  return `${labelOf(extension.id)}${extension.critical ? ' (critical)' : ''}${values ? `: ${values.join(' ')}` : ''}`;
}

function noteOn(possession: Possession): string | undefined {
  return possession.kind === 'deferred'
    ? `by ${possession.method.replace('-', ' ')}`
    : 'problem' in possession
      ? possession.problem
      : undefined;
}

/** A request that names no key purpose gets those of its profile, which by default include serverAuth. */
function warningOn({ subject, names, extensions }: Asked): string | undefined {
  const isForServer = attempt(
    () =>
      !basicConstraintsIn(extensions).isCa &&
      (keyPurposesIn(extensions)?.includes(KEY_PURPOSES.serverAuth) ?? true),
  );
  const [host] = subject && isForServer ? hostsOnlyInCommonName(subject, names) : [];
  return (
    host &&
    `The host ${host} is only in the common name, where TLS clients do not look. A server needs it as a DNS name: ask for one, or use a profile with names.copyCommonName.`
  );
}

function describeRequest({ id, asked, controls }: FoundRequest): InspectedRequest {
  const { subject, names, extensions, key } = asked;
  const supplied = key.kind === 'supplied' ? key : undefined;
  return {
    id,
    subject: subject ? formatName(subject) : '',
    names: names.map(formatGeneralName),
    key: supplied ? describeKey(supplied.publicKey) : null,
    keyFingerprint: supplied ? keyFingerprint(supplied.publicKey).toString('hex') : null,
    possession: supplied?.possession.kind ?? 'absent',
    possessionNote: supplied ? noteOn(supplied.possession) : 'The request has no public key.',
    algorithms: supplied?.possession.kind === 'valid' ? supplied.possession.algorithms : [],
    extensions: extensions.map(describeExtension),
    controls,
    warning: warningOn(asked),
  };
}

export function describe({
  protocol,
  type,
  version,
  sender,
  protection,
  details,
  requests = [],
  quirks = [],
  problem,
}: Finding): Inspection {
  const found = [...new Set(quirks)].filter((quirk) => typeof quirk === 'string');
  return {
    protocol,
    type,
    version,
    sender,
    protection,
    details,
    requests: requests.map(describeRequest),
    quirks: found,
    problem,
  };
}
