import type { Type } from '@nestjs/common';
import { AccountPages } from './pages/account.js';
import { ActivityPages } from './pages/activity.js';
import { CertificatePages } from './pages/certificates.js';
import { HolderPages } from './pages/holders.js';
import { LoginPages } from './pages/login.js';
import { OperatorPages } from './pages/operators.js';
import { PolicyPages } from './pages/policy.js';
import { ReportPages } from './pages/report.js';
import { RequestPages } from './pages/requests.js';
import { TokenPages } from './pages/tokens.js';
import { TransactionPages } from './pages/transactions.js';

export const CONSOLE_CONTROLLERS: readonly Type[] = [
  LoginPages,
  ReportPages,
  HolderPages,
  RequestPages,
  CertificatePages,
  TransactionPages,
  TokenPages,
  PolicyPages,
  ActivityPages,
  OperatorPages,
  AccountPages,
];
