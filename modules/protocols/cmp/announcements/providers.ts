export const ANNOUNCEMENT_PROVIDERS = [];
