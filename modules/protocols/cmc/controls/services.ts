import { Injectable } from '@nestjs/common';
import { CertificateFinder } from '#enrollment/certificates/certificate-finder.js';
import { Authenticator } from '#enrollment/credentials/authenticator.js';
import { Revocation } from '#enrollment/revocation.js';
import { Transactions } from '#enrollment/transactions.js';
import { Crls } from '#issuers/crls.js';
import { Issuers } from '#issuers/issuers.js';

/** The parts of the core that controls act on. */
@Injectable()
export class ControlServices {
  constructor(
    readonly authenticator: Authenticator,
    readonly revocation: Revocation,
    readonly transactions: Transactions,
    readonly finder: CertificateFinder,
    readonly issuers: Issuers,
    readonly crls: Crls,
  ) {}
}
