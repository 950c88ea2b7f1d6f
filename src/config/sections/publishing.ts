export const publishingSettings = {};
