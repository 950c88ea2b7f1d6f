import { Controller, type StreamableFile } from '@nestjs/common';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { csvDownload } from '../../http/downloads.js';
import { holderFilter, holderQuery, type Of } from '../../http/inputs.js';
import { Input, Route } from '../../http/route.js';
import { holdersAsCsv } from '../../report/csv.js';
import { Holders, type Holder, type HolderFilter } from '../../report/holders.js';
import { TIGHTENING_SCOPE } from '../../report/report.js';
import { FORBIDDABLE, protocolOf } from '../../report/traits.js';
import { checkbox, choice, field } from '../forms.js';
import { address, html, type Html } from '../html.js';
import { Page } from '../layout.js';
import { badge, button, certificateAddress, day, link, minute, nameOf, pager, table } from '../parts.js';

function filterForm(
  { group, profile, expiresBefore, forbid = [], minimumBits }: HolderFilter,
  profiles: string[],
): Html {
  return html`<form class="card" action="/holders">
    <div class="row">
      ${field('Group of the report', 'group', { value: group, hint: 'legacy:sha1' })}
      ${choice('Profile', 'profile', ['', ...profiles], profile)}
      ${field('Expires before', 'expiresBefore', { value: expiresBefore?.toISOString().replace('T00:00:00.000Z', ''), hint: '30d, or a date' })}
    </div>
    <div class="row">
      ${field('Refused with minimum bits', 'minimumBits', { value: minimumBits, type: 'number', hint: '2048' })}
      <fieldset>
        <legend>Refused without</legend>
        <div class="row">
          ${FORBIDDABLE.map((name) => checkbox(name, 'forbid', name, forbid.includes(name)))}
        </div>
      </fieldset>
      <button class="primary">Show</button>
    </div>
    <p class="muted">${TIGHTENING_SCOPE}</p>
  </form>`;
}

function holderTable(holders: readonly Holder[]): Html {
  return table(
    holders,
    {
      '*Holder': (holder) => link(certificateAddress(holder.serial, holder.issuer), nameOf(holder)),
      Profile: ({ profile }) => profile,
      Protocol: protocolOf,
      Transport: ({ transport }) => transport,
      Key: ({ key }) => key,
      '*Legacy features': ({ legacyFeatures }) => legacyFeatures.map((name) => [badge(name), ' ']),
      'Last seen': ({ lastSeenAt }) => minute(lastSeenAt) ?? 'never',
      Expires: ({ notAfter }) => day(notAfter),
    },
    'No holder matches.',
  );
}

@Controller()
export class HolderPages {
  constructor(
    private readonly holders: Holders,
    private readonly profiles: Profiles,
  ) {}

  @Route('GET /holders', 'auditor', { input: holderQuery })
  async list(@Input() query: Of<typeof holderQuery>): Promise<Page> {
    const page = await this.holders.page(query, query);
    const tools = button(
      address('/holders.csv', { ...query, limit: undefined, cursor: undefined }),
      'Export CSV',
    );
    const lead = 'Each line of renewals by its newest active certificate, the soonest to expire first.';
    return new Page('Holders', { section: 'Report', lead, tools }, [
      filterForm(query, [...(await this.profiles.all()).keys()]),
      holderTable(page.items),
      pager('/holders', query, page),
    ]);
  }

  @Route('GET /holders.csv', 'auditor', { input: holderFilter })
  async export(@Input() filter: Of<typeof holderFilter>): Promise<StreamableFile> {
    return csvDownload('holders', holdersAsCsv(await this.holders.all(filter)));
  }
}
