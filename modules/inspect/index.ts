export { examine } from './examine.js';
export { describe, type InspectedRequest, type Inspection } from './inspection.js';
