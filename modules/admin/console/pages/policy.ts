import { Controller, type StreamableFile } from '@nestjs/common';
import { stringify } from 'yaml';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { viewIssuer, type IssuerView } from '#issuers/issuer-view.js';
import { Issuers } from '#issuers/issuers.js';
import { download } from '../../http/downloads.js';
import { notFound } from '../../http/failure.js';
import { byName, type Of } from '../../http/inputs.js';
import { Input, Route } from '../../http/route.js';
import { address, html, type Html } from '../html.js';
import { Page } from '../layout.js';
import { button, card, code, columns, facts, minute, profileLink, table } from '../parts.js';

function issuerCard({
  name,
  kind,
  subject,
  key,
  digest,
  generation,
  notBefore,
  notAfter,
  fingerprint,
}: IssuerView): Html {
  return card(name, [
    facts({
      Subject: subject,
      Kind: kind,
      Key: `${key}, generation ${generation}`,
      'Signs with': digest,
      'Valid from': minute(notBefore),
      'Valid until': minute(notAfter),
      'Fingerprint (SHA-256)': code(fingerprint),
    }),
    button(`/issuers/${name}/chain`, 'Download chain'),
  ]);
}

@Controller()
export class PolicyPages {
  constructor(
    private readonly issuers: Issuers,
    private readonly profiles: Profiles,
  ) {}

  @Route('GET /issuers', 'auditor')
  async listIssuers(): Promise<Page> {
    const cards = (await this.issuers.list()).map(viewIssuer).map(issuerCard);
    return new Page(
      'Issuers',
      { section: 'Issuers', lead: 'The CAs that sign certificates.' },
      columns(...cards),
    );
  }

  @Route('GET /issuers/:name/chain', 'auditor', { input: byName })
  async downloadChain(@Input() input: Of<typeof byName>): Promise<StreamableFile> {
    const { name, pem } = viewIssuer((await this.issuers.find(input.name)) ?? notFound('issuer', input.name));
    return download(`${name}.pem`, 'application/x-pem-file', pem);
  }

  @Route('GET /profiles', 'auditor')
  async listProfiles(): Promise<Page> {
    const profiles = table(
      [...(await this.profiles.all()).values()],
      {
        Name: ({ name }) => profileLink(name),
        '*For': ({ description }) => description,
        Issuer: ({ issuer }) => issuer,
        Validity: ({ validity }) => validity,
        '#Minimum bits': ({ keys }) => keys.minimumBits,
        '*Weak algorithms': ({ weakAlgorithms }) => weakAlgorithms.join(', ') || 'none',
        '#Approvals': ({ approvals }) => approvals,
        Successor: ({ renewal }) => renewal.successor,
      },
      'No profiles.',
    );
    return new Page(
      'Profiles',
      { section: 'Profiles', lead: 'The rules for what certificates may hold.' },
      profiles,
    );
  }

  @Route('GET /profiles/:name', 'auditor', { input: byName })
  async showProfile(@Input() { name }: Of<typeof byName>): Promise<Page> {
    const profile = (await this.profiles.find(name)) ?? notFound('profile', name);
    const definition = stringify(profile, { aliasDuplicateObjects: false });
    const tools = button(
      address('/holders', { profile: name }),
      'Holders, and who stricter rules would refuse',
    );
    return new Page(
      `Profile ${name}`,
      { section: 'Profiles', lead: profile.description, tools },
      card(
        'Definition',
        html`<p class="muted">
            Change it with <code>enrollgate profiles apply FILE</code>, or through the API.
          </p>
          <pre>${definition}</pre>`,
      ),
    );
  }
}
