import type { InspectedRequest, Inspection } from '#modules/inspect/index.js';
import type { DecodedExchange, Timeline } from '../../timeline/timelines.js';
import { html, type Content, type Html } from '../html.js';
import { badge, code, columns, facts, notice, second, stack } from '../parts.js';

/** `senderNonce` becomes `Sender nonce`. */
const labelOf = (name: string): string =>
  name
    .replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)
    .replace(/^./, (letter) => letter.toUpperCase());

function requestFacts(request: InspectedRequest, index: number): Html {
  const {
    subject,
    names,
    key,
    keyFingerprint,
    possession,
    possessionNote,
    algorithms,
    extensions,
    controls,
  } = request;
  return html`<h3>Request ${index + 1}</h3>
    ${facts({
      Subject: subject || '(none)',
      'Alternative names': stack(names),
      Key: key,
      'Key fingerprint': code(keyFingerprint),
      Possession: [badge(possession), ' ', possessionNote],
      Algorithms: algorithms.join(', '),
      Extensions: stack(extensions),
      Controls: stack(controls),
    })}`;
}

function decoded(heading: string, inspection: Inspection | null): Html {
  if (!inspection)
    return html`<div class="stack">
      <h3>${heading}</h3>
      <p class="muted">Too large to keep.</p>
    </div>`;
  const { type, version, sender, protection, details = {}, requests, quirks, problem } = inspection;
  const further = Object.entries(details).map(([name, value]): [string, Content] => [
    labelOf(name),
    typeof value === 'string' ? value : stack(value),
  ]);
  return html`<div class="stack">
    <h3>${heading}</h3>
    ${facts({ Type: type, Version: version, Sender: sender, Protection: protection, ...Object.fromEntries(further), Quirks: stack(quirks), Problem: problem })}
    ${requests.map(requestFacts)}
  </div>`;
}

function exchangeCard(exchange: DecodedExchange): Html {
  const { at, status, summary, transport, peer, milliseconds, isLateAnswer, message, reply } = exchange;
  // The reply to what no protocol recognized is just the summary.
  const replied = exchange.protocol !== null && decoded('Reply', reply);
  return html`<section class="card">
    <div class="heading">
      <h2>${second(at)}</h2>
      ${badge(status)}
      <span class="muted"
        >${isLateAnswer ? 'late answer to' : 'from'} ${peer} by ${transport}, ${milliseconds} ms</span
      >
    </div>
    ${status === 'refused' || status === 'unavailable' ? notice('bad', summary) : html`<p>${summary}</p>`}
    ${columns(!isLateAnswer && decoded('Message', message), replied)}
  </section>`;
}

export function timelineCards({ id, exchanges, omitted }: Timeline): Content {
  const cards = exchanges.map(exchangeCard);
  if (omitted > 0)
    cards.splice(cards.length / 2, 0, notice('waiting', `${omitted} more exchanges are left out here.`));
  return [
    html`<div class="heading">
      <h2>Timeline</h2>
      <span class="muted">Transaction ${code(id)}</span>
    </div>`,
    cards,
  ];
}
