import { labelOf } from '#dispatch/explain/labels.js';
import type { Preview, RequestView } from '#enrollment/requests.js';
import type { Caller } from '../../http/access.js';
import { protocolOf } from '../../report/traits.js';
import { disclosure, field, form, hidden, lines } from '../forms.js';
import { html, type Content, type Html } from '../html.js';
import {
  badge,
  card,
  code,
  columns,
  facts,
  link,
  minute,
  nameOf,
  notice,
  profileLink,
  second,
  serialLink,
  stack,
  table,
} from '../parts.js';

const POSSESSION: Partial<Record<string, string>> = {
  valid: 'proven by its signature',
  raVerified: 'vouched for by an RA',
  deferred: 'by decrypting a challenge or the certificate',
  generated: 'the gateway makes the key',
};

const routeOf = ({ protocol, protocolVersion: version, transport }: RequestView): string =>
  `${protocolOf({ protocol, version })} by ${transport}`;

export function requestTable(requests: readonly RequestView[], whenEmpty: string): Html {
  return table(
    requests,
    {
      Received: ({ createdAt }) => minute(createdAt),
      '*Subject': (request) => link(`/requests/${request.id}`, nameOf(request)),
      Status: ({ status, approvers }) => [
        badge(status),
        status === 'pending' && approvers.length > 0 && ' approved once',
      ],
      Kind: ({ kind }) => kind,
      '*Requester': ({ requester }) => requester,
      Profile: ({ profile }) => profile,
      Via: routeOf,
    },
    whenEmpty,
  );
}

export function askedCard(request: RequestView): Html {
  const {
    kind,
    subject,
    names,
    profile,
    key,
    keyFingerprint,
    extensions = [],
    renews,
    serial,
    revocationReason,
  } = request;
  return card(
    'What was asked',
    facts({
      Kind: kind,
      Subject: subject,
      'Alternative names': stack(names),
      Profile: profileLink(profile),
      Key: key,
      'Key fingerprint': code(keyFingerprint),
      Extensions: extensions.map(labelOf).join(', '),
      Renews: serialLink(renews),
      Certificate: serialLink(serial),
      Reason: revocationReason,
    }),
  );
}

export function proofCard(request: RequestView): Html {
  const { requester, possession = '', algorithms, peer, createdAt, approvers, notes = [] } = request;
  return card('How the requester was proven', [
    facts({
      Requester: requester === 'anonymous' ? 'anonymous: nothing proves who sent this' : requester,
      'Possession of the key': POSSESSION[possession] ?? possession,
      Algorithms: algorithms.join(', '),
      Via: routeOf(request),
      From: peer,
      'Answer goes to': request.replyTo,
      Received: second(createdAt),
      'Approved by': approvers.join(', '),
    }),
    notes.length > 0 && [html`<h3>In the requester's own words</h3>`, facts(notes)],
  ]);
}

function grantCard({ wouldIssue: grant, obstacle, activeWithSameSubject = [] }: Preview): Content {
  if (obstacle) return card('What would be issued', notice('bad', `Nothing as it stands. ${obstacle}`));
  return (
    grant &&
    card('What would be issued', [
      grant.isCa && notice('waiting', 'A CA certificate, which can issue others.'),
      activeWithSameSubject.length > 0 &&
        notice('waiting', 'This subject already has an active certificate.'),
      facts({
        Issuer: grant.issuer,
        Subject: grant.subject,
        'Alternative names': stack(grant.names),
        'Key usage': grant.keyUsages.join(', '),
        'Extended key usage': grant.extendedKeyUsages.join(', '),
        'Valid until': minute(grant.notAfter),
        'Approvals needed': grant.approvalsNeeded,
        'Same subject': stack(activeWithSameSubject.map(serialLink)),
      }),
    ])
  );
}

function approvalForm(
  { id, status, approvers, kind, renamed = [], digest = '' }: RequestView & Preview,
  caller: Caller,
): Content {
  if (status !== 'pending') return html`<p>It waits for its sender to answer a challenge.</p>`;
  if (approvers.includes(caller.actor))
    return notice('waiting', 'You have approved it. It needs a second approver.');
  const renaming = html`<div class="stack">
    ${field('Subject', 'subject', { hint: 'as asked' })}
    ${lines('Alternative names, one a line', 'names', { hint: 'as asked' })}
  </div>`;
  return form(`/requests/${id}/approve`, caller, [
    hidden('approvalsSeen', approvers.length),
    hidden('digest', digest),
    renamed.length > 0 && notice('waiting', `The first approver has changed its ${renamed.join(' and ')}.`),
    html`<p>
      Compare the key's SHA-256 fingerprint with the one that the requester gives you by another route.
    </p>`,
    approvers.length === 0 && kind !== 'recovery' && disclosure('Issue under other names', renaming),
    html`<button class="primary">Approve</button>`,
  ]);
}

export function rejectionForm(request: RequestView, caller: Caller): Content {
  const rejection = form(`/requests/${request.id}/reject`, caller, [
    field('A sentence for the requester', 'note'),
    html`<button class="danger">Reject</button>`,
  ]);
  return disclosure('Reject this request', rejection);
}

export function decisionCards(request: RequestView & Preview, caller: Caller, mayDecide: boolean): Content {
  const decision =
    mayDecide && card('Decision', [approvalForm(request, caller), rejectionForm(request, caller)]);
  return columns(grantCard(request), decision);
}
