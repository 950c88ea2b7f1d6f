// The installation in which every sequence begins.
import type { External, Key, Profile, State } from './terms.js';

const modern = { issuer: 'modern', days: 90 };
const successor: Profile = { id: 'new', ...modern, copiesSid: true };

export const PROFILES = {
  open: { id: 'open', ...modern, copiesSid: true, archives: true, admitsVendor: true },
  old: { id: 'old', issuer: 'aged', days: 60, copiesSid: true, takesMd5: true, successor },
  new: successor,
  single: { id: 'single', ...modern, revokesOld: true },
  hosts: { id: 'hosts', ...modern, domain: 'example.com' },
  staff: { id: 'staff', ...modern, organization: 'Example' },
  reviewed: { id: 'reviewed', ...modern, approvals: 2 },
  ca: { id: 'ca', ...modern, isCa: true, admitsVendor: true },
  mail: { id: 'mail', ...modern, mailsCodes: true },
  lapsed: { id: 'lapsed', issuer: 'lapsed', days: 90, hasLapsedIssuer: true },
  telesec: { id: 'telesec', issuer: 'aged', days: 60, takesMd5: true, isMailTrust: true },
} satisfies Record<string, Profile>;

export const ISSUERS = { modern: 'CN=Modern CA,O=Example', aged: 'CN=Aged CA,O=Example' };

/** In days. */
export const POSTDATED_BY = 40;

export function initialState(): State {
  const external = (id: string, host: string, more: Partial<External> = {}): External => ({
    ...{ kind: 'external', id, key: { id: `${id}'s key`, type: 'ec' }, standing: 'good' },
    ...{ subject: `CN=${host}`, names: ['dns:unit.vendor.example', 'email:unit@vendor.example'], ...more },
  });
  const externals = [
    external('unit', 'unit.vendor.example'),
    external('expired unit', 'unit.vendor.example', { standing: 'expired' }),
    external('revoked unit', 'unit.vendor.example', { standing: 'revoked' }),
    external('stranger', 'unit.vendor.example', { standing: 'of an unknown CA' }),
    external('unit that claims CA', 'unit.vendor.example', { claimsCa: true }),
    external('bank that claims CA', 'www.bank.example', { claimsCa: true, names: [] }),
    external('bank with a DNS name', 'www.bank.example'),
  ];
  const keys: Key[] = [externals[0].key];
  return {
    ...{
      day: 0,
      profiles: Object.values(PROFILES).sort((a, b) => a.id.localeCompare(b.id)),
      authorities: Object.values(ISSUERS),
    },
    ...{ externals, keys, tokens: [], certificates: [], waiting: [] },
  };
}
