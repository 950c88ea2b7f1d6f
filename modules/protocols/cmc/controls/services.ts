import { Injectable } from '@nestjs/common';
import { CertificateFinder } from '../../../../src/enrollment/certificates/certificate-finder.js';
import { Authenticator } from '../../../../src/enrollment/credentials/authenticator.js';
import { Revocation } from '../../../../src/enrollment/revocation.js';
import { Transactions } from '../../../../src/enrollment/transactions.js';
import { Crls } from '../../../../src/issuers/crls.js';
import { Issuers } from '../../../../src/issuers/issuers.js';

/** The parts of the core that controls act on. */
@Injectable()
export class Services {
  constructor(
    readonly authenticator: Authenticator,
    readonly revocation: Revocation,
    readonly transactions: Transactions,
    readonly finder: CertificateFinder,
    readonly issuers: Issuers,
    readonly crls: Crls,
  ) {}
}
