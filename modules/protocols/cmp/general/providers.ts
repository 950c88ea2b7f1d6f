import { CredentialNames } from '#enrollment/policy/credential-names.js';
import { GeneralHandler } from '../process/general.js';
import { AlgorithmInfos } from './algorithm-infos.js';
import { CaInfos } from './ca-infos.js';
import { CrlInfos } from './crl-infos.js';
import { DialogueInfos } from './dialogue-infos.js';
import { InfoHandlers } from './info-handlers.js';
import { TemplateInfo } from './template-info.js';

export const GENERAL_PROVIDERS = [
  GeneralHandler,
  InfoHandlers,
  CaInfos,
  CrlInfos,
  AlgorithmInfos,
  TemplateInfo,
  CredentialNames,
  DialogueInfos,
];
