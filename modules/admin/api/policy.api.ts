import { Controller } from '@nestjs/common';
import { MessageProfiles } from '#enrollment/profiles/message-profiles.js';
import { profileSchema, type Profile } from '#enrollment/profiles/profile.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { viewIssuer, type IssuerView } from '#issuers/issuer-view.js';
import { Issuers } from '#issuers/issuers.js';
import { Who, type Caller } from '../http/access.js';
import { Failure, notFound } from '../http/failure.js';
import { byName, paging, type Of } from '../http/inputs.js';
import { Input, Route } from '../http/route.js';
import { pageOfAll, type Paged } from '../paging.js';
import { issuer, pageOf, profile } from './outputs.js';

@Controller()
export class PolicyApi {
  constructor(
    private readonly issuers: Issuers,
    private readonly profiles: Profiles,
    private readonly messageProfiles: MessageProfiles,
  ) {}

  @Route('GET /api/issuers', 'auditor', {
    summary: 'List issuers, with their chains',
    input: paging,
    output: pageOf(issuer),
  })
  async listIssuers(@Input() query: Of<typeof paging>): Promise<Paged<IssuerView>> {
    return pageOfAll((await this.issuers.list()).map(viewIssuer), query, ({ name }) => name);
  }

  @Route('GET /api/profiles', 'auditor', { summary: 'List profiles', input: paging, output: pageOf(profile) })
  async listProfiles(@Input() query: Of<typeof paging>): Promise<Paged<Profile>> {
    return pageOfAll([...(await this.profiles.all()).values()], query, ({ name }) => name);
  }

  @Route('GET /api/profiles/:name', 'auditor', { summary: 'A profile', input: byName, output: profile })
  async getProfile(@Input() { name }: Of<typeof byName>): Promise<Profile> {
    return (await this.profiles.find(name)) ?? notFound('profile', name);
  }

  @Route('PUT /api/profiles/:name', 'admin', {
    summary: 'Create or replace a profile; a field left out gets its default',
    input: profileSchema,
    output: profile,
  })
  applyProfile(@Who() { actor }: Caller, @Input() definition: Of<typeof profileSchema>): Promise<Profile> {
    // The schema cannot know the modules' choices. A wrong one is malformed input, like any other.
    const { names } = this.messageProfiles;
    if (!names.includes(definition.messages.profile))
      throw new Failure(400, `The field messages.profile must be one of ${names.join(', ')}.`);
    return this.profiles.apply(actor, definition);
  }
}
