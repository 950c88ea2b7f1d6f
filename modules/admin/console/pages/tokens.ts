import { Controller } from '@nestjs/common';
import * as z from 'zod';
import { Tokens, type CreatedToken, type TokenView } from '#enrollment/credentials/tokens.js';
import { DEFAULT_PROFILE } from '#enrollment/profiles/initial-profiles.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { Who, type Caller } from '../../http/access.js';
import { asFailure, type Failure } from '../../http/failure.js';
import { byRef, namesInLines, newToken, paging, text, tokenOptionsOf, type Of } from '../../http/inputs.js';
import { Input, parseInput, Route } from '../../http/route.js';
import { hasRole } from '../../operators/operators.js';
import { pageById } from '../../paging.js';
import { checkbox, choice, disclosure, field, form, hidden, lines } from '../forms.js';
import { html, type Html } from '../html.js';
import { Page } from '../layout.js';
import {
  badge,
  button,
  code,
  columns,
  minute,
  notice,
  number,
  pager,
  shownOnce,
  stack,
  table,
} from '../parts.js';
import { Redirect } from '../responses.js';

/** As typed, so that a form with a mistake can be shown again. */
const typedFields = z.object({}).catchall(text);
const tokenForm = newToken
  .omit({ secret: true, revocationSecret: true, raProfiles: true })
  .extend({ names: namesInLines.optional(), ra: z.literal('yes').optional() });

function tokenTable(tokens: readonly TokenView[], caller: Caller): Html {
  const withdrawal = ({ ref }: TokenView): Html =>
    disclosure(
      'Withdraw',
      form('/tokens/withdraw', caller, [
        hidden('ref', ref),
        html`<button class="danger">Withdraw for good</button>`,
      ]),
    );
  return table(
    tokens,
    {
      '*Reference': ({ ref }) => ref,
      Status: ({ status }) => badge(status),
      Profile: ({ profile, raProfiles }) => [profile, ' ', raProfiles.length > 0 && badge('RA')],
      '*Names': ({ subject, names }) => stack([subject ?? [], names].flat()) || 'any that the profile allows',
      '#Used': ({ used, uses }) => `${number(used)} of ${number(uses)}`,
      Expires: ({ expiresAt }) => minute(expiresAt),
      ...(hasRole(caller.operator, 'admin') && {
        Action: (token: TokenView) => token.status !== 'withdrawn' && withdrawal(token),
      }),
    },
    'No tokens.',
  );
}

function createdPage({ ref, secret, revocationSecret, profile, expiresAt, warnings }: CreatedToken): Page {
  return new Page('Token created', { section: 'Tokens', tools: button('/tokens', 'All tokens') }, [
    warnings.map((warning) => notice('waiting', warning)),
    shownOnce('secret', {
      Reference: code(ref),
      Secret: code(secret),
      'Revocation secret': code(revocationSecret),
      Profile: profile,
      Expires: minute(expiresAt),
    }),
  ]);
}

@Controller()
export class TokenPages {
  constructor(
    private readonly tokens: Tokens,
    private readonly profiles: Profiles,
  ) {}

  @Route('GET /tokens', 'auditor', { input: paging })
  async list(@Who() caller: Caller, @Input() query: Of<typeof paging>): Promise<Page> {
    const page = await pageById(query, (stretch) => this.tokens.list(stretch));
    const tools = hasRole(caller.operator, 'admin') && button('/tokens/new', 'New token');
    return new Page(
      'Tokens',
      { section: 'Tokens', lead: 'Shared secrets with which clients enroll.', tools },
      [tokenTable(page.items, caller), pager('/tokens', query, page)],
    );
  }

  @Route('GET /tokens/new', 'admin')
  blank(@Who() caller: Caller): Promise<Page> {
    return this.formPage(caller, {});
  }

  @Route('POST /tokens/new', 'admin', { input: typedFields })
  async create(@Who() caller: Caller, @Input() typed: Of<typeof typedFields>): Promise<Page> {
    try {
      const { ra, ...input } = parseInput(tokenForm, typed);
      return createdPage(await this.tokens.create(caller.actor, { ...tokenOptionsOf(input), ra: ra && [] }));
    } catch (error) {
      const failure = asFailure(error);
      if (!failure) throw error;
      return this.formPage(caller, typed, failure);
    }
  }

  @Route('POST /tokens/withdraw', 'admin', { input: byRef })
  async withdraw(@Who() { actor }: Caller, @Input() { ref }: Of<typeof byRef>): Promise<Redirect> {
    await this.tokens.withdraw(actor, ref);
    return new Redirect('/tokens');
  }

  private async formPage(caller: Caller, typed: Of<typeof typedFields>, failure?: Failure): Promise<Page> {
    const text = (label: string, name: string, hint: string): Html =>
      field(label, name, { value: typed[name], hint });
    const fields = [
      columns(
        text('Reference', 'ref', 'random'),
        choice(
          'Profile',
          'profile',
          [...(await this.profiles.all()).keys()],
          typed.profile ?? DEFAULT_PROFILE,
        ),
        text('Subject', 'subject', 'CN=printer-7,O=Example'),
        lines('Alternative names, one a line', 'names', {
          value: typed.names,
          hint: 'dns:printer-7.example.com',
        }),
        text('Uses', 'uses', '1'),
        text('Expires', 'expiresAt', '30d'),
        text('Only for the key with this SHA-256 fingerprint', 'keyFingerprint', 'any key'),
      ),
      checkbox('RA role: it may act for others in its profile', 'ra', 'yes', typed.ra !== undefined),
      html`<button class="primary">Create token</button>`,
    ];
    const lead = 'With a subject or an alternative name, the token can get no other name.';
    return new Page('New token', { section: 'Tokens', lead, status: failure?.status }, [
      failure && notice('bad', failure.message),
      html`<section class="card">${form('/tokens/new', caller, fields)}</section>`,
    ]);
  }
}
