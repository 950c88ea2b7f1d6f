import type { Type } from '@nestjs/common';
import { ActivityApi } from './activity.api.js';
import { BarsApi } from './bars.api.js';
import { CertificatesApi } from './certificates.api.js';
import { OperatorsApi } from './operators.api.js';
import { PolicyApi } from './policy.api.js';
import { ReportApi } from './report.api.js';
import { RequestsApi } from './requests.api.js';
import { TokensApi } from './tokens.api.js';

export const API_CONTROLLERS: readonly Type[] = [
  ReportApi,
  RequestsApi,
  CertificatesApi,
  BarsApi,
  TokensApi,
  PolicyApi,
  ActivityApi,
  OperatorsApi,
];
