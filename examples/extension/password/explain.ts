import { explainPkcs10, type Explainer } from 'enrollgate';
import { isPasswordRequest, readPasswordRequest } from './format.js';

export const passwordExplainer: Explainer = {
  protocol: 'password',
  type: 'password request',
  recognizes: isPasswordRequest,
  async explain(message) {
    const { request } = readPasswordRequest(message);
    return { protection: "a token's secret, in the clear", ...(await explainPkcs10(request)) };
  },
};
